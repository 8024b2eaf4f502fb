//! A stretch of network between test hosts, which can be cut.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

/// Relays connections to one address. While it is cut it holds their bytes back and closes none of
/// them, so whatever was under way arrives late once it is mended.
pub(crate) struct Link {
    pub(crate) address: SocketAddr,
    cut: Arc<(Mutex<Cut>, Condvar)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cut {
    Nobody,
    Everybody,
    /// The connections of one process.
    Process(u32),
}

impl Link {
    pub(crate) fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cut = Arc::new((Mutex::new(Cut::Nobody), Condvar::new()));
        let link = Self { address: listener.local_addr().unwrap(), cut: cut.clone() };
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(target) else { continue };
                let ends = [&near, &far].map(|end| Arc::new(end.try_clone().unwrap()));
                ends.iter().for_each(|end| drop(end.set_nodelay(true)));
                for way in 0..2 {
                    let (ends, cut) = (ends.clone(), cut.clone());
                    thread::spawn(move || relay(&ends, way, &cut));
                }
            }
        });
        link
    }

    pub(crate) fn cut(&self, cut: Cut) {
        *self.cut.0.lock().unwrap() = cut;
        self.cut.1.notify_all();
    }
}

/// `ends` are the caller's and the target's, and `way` is the one to read from.
fn relay(ends: &[Arc<TcpStream>; 2], way: usize, (cut, mended): &(Mutex<Cut>, Condvar)) {
    let (mut from, mut to, mut buffer) = (&*ends[way], &*ends[1 - way], vec![0; 1 << 16]);
    let mut caller = None;
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        let is_held = |cut: &mut Cut| match *cut {
            Cut::Process(id) => *caller.get_or_insert_with(|| is_of(id, &ends[0])),
            cut => cut == Cut::Everybody,
        };
        drop(mended.wait_while(cut.lock().unwrap(), is_held));
        if length == 0 || to.write_all(&buffer[..length]).is_err() {
            return ends.iter().for_each(|end| drop(end.shutdown(Shutdown::Both)));
        }
    }
}

/// Whether a process holds the other end of a connection, by the kernel's table of sockets.
fn is_of(process: u32, socket: &TcpStream) -> bool {
    let (Ok(from), Ok(to)) = (socket.peer_addr(), socket.local_addr()) else { return false };
    let ends = format!(":{:04X} 0100007F:{:04X} ", from.port(), to.port());
    let table = fs::read_to_string("/proc/net/tcp").unwrap();
    let rows = table.lines().filter(|row| row.contains(&ends));
    let names = Vec::from_iter(
        rows.map(|row| format!("socket:[{}]", row.split_whitespace().nth(9).unwrap())),
    );
    let open = fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten();
    open.filter_map(|entry| fs::read_link(entry.path()).ok())
        .any(|name| names.iter().any(|own| name.as_os_str() == &own[..]))
}
