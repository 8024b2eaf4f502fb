//! Virtual-host addressing: the bucket's name as the start of the host's.

use s3s::S3Result;
use s3s::host::{S3Host, VirtualHost};

use crate::HostName;

/// Unlike those of s3s, these leave an unknown host to path-style addressing, and ignore the port.
pub(super) struct Hosts(pub(super) Vec<HostName>);

impl Hosts {
    fn bucket(&self, host: &str) -> Option<String> {
        let name = host.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
        // The longest match leaves the least, so `s3.example.org` wins over `example.org`.
        let starts = self.0.iter().filter_map(|base| name.strip_suffix(&base.0));
        let start = starts.filter(|start| start.is_empty() || start.ends_with('.'));
        start.min_by_key(|start| start.len())?.strip_suffix('.').map(str::to_owned)
    }
}

impl S3Host for Hosts {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> S3Result<VirtualHost<'a>> {
        Ok(self.bucket(host).into_iter().fold(VirtualHost::new(host), VirtualHost::with_bucket))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_precedes_a_whole_listed_name_is_a_bucket() {
        let hosts = Hosts(["example.org", "S3.example.org."].map(|n| n.parse().unwrap()).into());
        for (host, bucket) in [
            ("photos.s3.example.org:9000", Some("photos")),
            ("A.B.S3.EXAMPLE.ORG.", Some("a.b")),
            ("nos3.example.org", Some("nos3")),
            ("s3.example.org:443", None),
            ("badexample.org", None),
            ("photos.elsewhere", None),
            ("[::1]", None),
        ] {
            assert_eq!(hosts.bucket(host).as_deref(), bucket, "{host}");
        }
    }
}
