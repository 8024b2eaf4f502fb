//! Virtual-host addressing: the bucket's name as the start of the host's.

use crate::HostName;

/// An unknown host is left to path-style addressing. The port does not count.
pub(crate) struct Hosts(pub(crate) Vec<HostName>);

impl Hosts {
    pub(super) fn bucket(&self, host: &str) -> Option<String> {
        let name = host.split(':').next()?.trim_end_matches('.').to_ascii_lowercase();
        // The longest match leaves the least, so `s3.example.org` wins over `example.org`.
        let starts = self.0.iter().filter_map(|base| name.strip_suffix(&base.0));
        let start = starts.filter(|start| start.is_empty() || start.ends_with('.'));
        start.min_by_key(|start| start.len())?.strip_suffix('.').map(str::to_owned)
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
