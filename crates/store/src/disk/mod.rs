//! Disks: finding them by label, watching them, and checksummed reads and writes on them.

mod attached;
pub(crate) mod ballast;
mod block;
mod cursor;
mod health;
pub(crate) mod label;
mod member_list;
mod remote;
mod runs;
mod slowness;
mod survey;
mod table;

pub(crate) use self::attached::{Attached, DiskError, OpenFile};
pub(crate) use self::block::{
    Chain, HEADER_BYTES, MAX_BLOCK_BYTES, MIN_FULL_BLOCK, claimed_length, full_block,
};
pub(crate) use self::cursor::{Bounds, Cursor, Miss, Source};
pub(crate) use self::health::{Errors, Record, Trust};
pub(crate) use self::label::{Found, Label};
pub(crate) use self::member_list::{MemberList, MemberRow, Role};
pub(crate) use self::remote::Transport;
pub(crate) use self::remote::client::Peer;
pub(crate) use self::remote::server::serve;
pub(crate) use self::remote::tls::tls_provider;
pub(crate) use self::runs::RUN_BYTES;
pub(crate) use self::slowness::PATIENCE;
pub(crate) use self::survey::{
    ProbeResult, attach, attach_added, check_blank, labelled_pool, look, own_pool, survey, twins,
};
pub(crate) use self::table::{Disks, Member, Members, PROBE_PERIOD, Tally};
