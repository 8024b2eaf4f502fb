//! HTTP on a bare socket, so that a test can send what no library would.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};

use super::PATIENCE;

pub(crate) struct Response {
    pub(crate) status: u16,
    headers: Vec<(String, String)>,
    pub(crate) body: Vec<u8>,
}

pub(super) fn connect(address: SocketAddr, head: &[u8]) -> io::Result<TcpStream> {
    let mut socket = TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.write_all(head)?;
    Ok(socket)
}

pub(crate) fn exchange(address: SocketAddr, head: &[u8], body: &[u8]) -> io::Result<Response> {
    Response::after(connect(address, head)?, body)
}

impl Response {
    /// Sends the rest of a request and closes that direction, then reads until the server closes.
    pub(crate) fn after(mut socket: TcpStream, rest: &[u8]) -> io::Result<Self> {
        // A server may answer, and stop reading, before the body's end.
        socket.write_all(rest).and_then(|()| socket.shutdown(Shutdown::Write)).ok();
        let mut bytes = Vec::new();
        socket.read_to_end(&mut bytes)?;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut head = httparse::Response::new(&mut headers);
        let Ok(httparse::Status::Complete(length)) = head.parse(&bytes) else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let status = head.code.unwrap();
        let pair = |header: &httparse::Header<'_>| {
            (header.name.to_lowercase(), String::from_utf8_lossy(header.value).into())
        };
        let headers = head.headers.iter().map(pair).collect();
        bytes.drain(..length);
        Ok(Self { status, headers, body: bytes })
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The text of each XML element of this name, still escaped.
    pub(crate) fn elements(&self, name: &str) -> Vec<String> {
        let (text, open, close) = (self.text(), format!("<{name}>"), format!("</{name}>"));
        text.split(&open)
            .skip(1)
            .map(|rest| rest.split(&close).next().unwrap().to_owned())
            .collect()
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Self {
        assert!((200..300).contains(&self.status), "{}: {}", self.status, self.text());
        self
    }

    /// It must be this S3 error.
    #[track_caller]
    pub(crate) fn refused(&self, status: u16, code: &str) {
        assert_eq!(
            (self.status, self.elements("Code")),
            (status, vec![code.to_owned()]),
            "{:.500}",
            self.text()
        );
    }
}
