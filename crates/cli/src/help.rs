//! The examples in `--help` and in the man pages.

pub(crate) const PROGRAM: &str = "\
Examples:
  stripewise serve                     # try it on simulated disks
  stripewise init /mnt/d0 /mnt/d1 /mnt/d2 /mnt/d3
  stripewise put notes.txt s3://backup
  stripewise status

Exit status:
  0  success
  1  failure, with the cause on standard error
  2  a wrong command line
  3  the pool is degraded (with --check or --wait)
  4  some data can't be read (with --check or --wait)
  5  there is no such bucket or object";

pub(crate) const INIT: &str = "\
Examples:
  stripewise init /mnt/d0 /mnt/d1 /mnt/d2 /mnt/d3
  stripewise init /mnt/d* --code rs:8+3 --dry-run
  stripewise init /mnt/d* --config /etc/stripewise/stripewise.toml";

pub(crate) const SERVE: &str = "\
Examples:
  stripewise serve
  stripewise serve --config pool.toml --log-format json";

pub(crate) const STATUS: &str = "\
Examples:
  stripewise status
  stripewise status --wait             # follow a repair to its end
  stripewise status --check --json     # exit with 3 or 4 unless healthy";

pub(crate) const PUT: &str = "\
Examples:
  stripewise put notes.txt s3://backup
  stripewise put -r Pictures s3://backup/pictures --class ARCHIVE
  stripewise put - s3://backup/home.tar";

pub(crate) const GET: &str = "\
Examples:
  stripewise get s3://backup/notes.txt
  stripewise get -r s3://backup/pictures Restored
  stripewise get s3://backup/home.tar -";

pub(crate) const LS: &str = "\
Examples:
  stripewise ls
  stripewise ls s3://backup/pictures/
  stripewise ls --versions s3://backup/notes.txt
  stripewise ls -r s3://backup --json";

pub(crate) const RM: &str = "\
Examples:
  stripewise rm s3://backup/notes.txt
  stripewise rm -r s3://backup/pictures";

pub(crate) const RESTORE: &str = "\
Examples:
  stripewise restore s3://backup/pictures --to 2020-01-31T12:00:00Z --dry-run
  stripewise restore s3://backup --to 2020-01-31T13:00:00+01:00";

pub(crate) const LIFECYCLE: &str = "\
Examples:
  stripewise lifecycle dry-run backup
  stripewise lifecycle dry-run backup --in-days 30 --json";

pub(crate) const ENCRYPTION: &str = "\
Examples:
  stripewise encryption new-key /etc/stripewise/pool.key";

pub(crate) const SCRUB: &str = "\
Examples:
  stripewise scrub --wait";

pub(crate) const DISK: &str = "\
Examples:
  stripewise disk fail /mnt/d3         # it is dead: rebuild it now
  stripewise disk add /mnt/d3 --wait   # an empty one is mounted in its place
  stripewise disk drain /mnt/d5 --wait
  stripewise disk smart /mnt/d2 --from report.json
  stripewise disk what-if /mnt/d0 /mnt/d1";

pub(crate) const LOST: &str = "\
Examples:
  stripewise lost
  stripewise lost --clear";

pub(crate) const CLASS: &str = "\
Examples:
  stripewise class list
  stripewise class remove ARCHIVE";

pub(crate) const KEY: &str = "\
Examples:
  stripewise key add laptop --admin backup
  stripewise key set laptop --read backup,photos
  stripewise key remove laptop";

pub(crate) const BUCKET: &str = "\
Examples:
  stripewise bucket list
  stripewise bucket insist backup";

pub(crate) const UPGRADE: &str = "\
Examples:
  stripewise upgrade                   # it can't be undone";

pub(crate) const HISTORY: &str = "\
Examples:
  stripewise history list
  stripewise history choose /mnt/d0";

pub(crate) const CLUSTER: &str = "\
Examples:
  stripewise cluster migrate           # a pool on one machine becomes a cluster's first host
  stripewise cluster restore           # the database is lost";

pub(crate) const MODEL: &str = "\
Examples:
  stripewise model rs:10+4
  stripewise model lrc:12+2+2 --disk-mttf 50y --repair-time 1d --json";

pub(crate) const PLAN: &str = "\
Examples:
  stripewise plan --disks 12 --disk-size 8TB --target 1e-9
  stripewise plan --disks 24 --domains 4 --svg plan.svg";

pub(crate) const SIMULATE: &str = "\
Examples:
  stripewise simulate rs:4+2 --disks 8 --losses 50";

pub(crate) const DESIGN: &str = "\
Examples:
  stripewise design ldpc:40+20 --alist matrix.alist";

pub(crate) const DEMO: &str = "\
Examples:
  stripewise demo
  stripewise demo --json";

pub(crate) const COMPLETIONS: &str = "\
Examples:
  stripewise completions bash > ~/.local/share/bash-completion/completions/stripewise
  stripewise completions fish > ~/.config/fish/completions/stripewise.fish";

pub(crate) const MAN: &str = "\
Examples:
  stripewise man | man -l -
  stripewise man --dir ~/.local/share/man/man1";
