//! Finds the disks that systemd would not wait for at a boot.
//!
//! A mount with `nofail` is not ordered before `local-fs.target`, so a service can start ahead of it.
//! The pool would take such a disk for lost.

use std::path::Path;

use stripewise_store::DiskOptions;

pub(crate) fn warning(disks: &[DiskOptions]) -> Option<String> {
    let table = std::fs::read("/etc/fstab").ok()?;
    let late = unawaited(&String::from_utf8_lossy(&table), disks);
    (!late.is_empty()).then(|| {
        format!(
            "at a boot the daemon may start before {} is mounted, and rebuild it: add \
             x-systemd.before=stripewise.service beside nofail in /etc/fstab",
            late.join(" or ")
        )
    })
}

fn unawaited(table: &str, disks: &[DiskOptions]) -> Vec<String> {
    let entry = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [device, point, _, options, ..] = fields[..] else { return None };
        let has = |start: &str| options.split(',').any(|option| option.starts_with(start));
        let is_late = has("nofail") && !has("x-systemd.before=") && !has("x-systemd.automount");
        let point = point.replace(r"\040", " ").replace(r"\011", "\t").replace(r"\134", r"\");
        (!device.starts_with('#')).then_some((point, is_late))
    };
    let entries: Vec<_> = table.lines().filter_map(entry).collect();
    let is_used = |point: &str| {
        disks.iter().any(|disk| {
            let above = entries.iter().filter(|(other, _)| disk.path.starts_with(other));
            let nearest = above.max_by_key(|(other, _)| Path::new(other).components().count());
            nearest.is_some_and(|(nearest, _)| nearest == point)
        })
    };
    let late = entries.iter().filter(|(point, is_late)| *is_late && is_used(point));
    late.map(|(point, _)| point.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_disk_s_own_nofail_mount_with_no_order_is_named() {
        let table = "/dev/sda1 / ext4 defaults 0 1\n\
                     #LABEL=d0 /mnt/d0 ext4 nofail 0 2\n\
                     LABEL=all /mnt ext4 nofail 0 2\n\
                     LABEL=d0 /mnt/d0 ext4 nofail,x-systemd.before=stripewise.service 0 2\n\
                     LABEL=d1\t/mnt/d\\0401/  ext4  noatime,nofail\r\n\
                     LABEL=d2 /mnt/d2 ext4 noatime 0 2\n\
                     LABEL=usb /media/usb vfat nofail 0 0\n";
        let disks = ["/mnt/d0", "/mnt/d 1/pool", "/mnt/d2", "/srv/d3"].map(DiskOptions::new);
        assert_eq!(unawaited(table, &disks), ["/mnt/d 1/"]);
    }

    #[test]
    fn line_in_the_quick_start_is_waited_for() {
        let guide = include_str!("../../../docs/quick-start.md");
        let line = guide.lines().find(|line| line.contains("LABEL=d0")).unwrap();
        let disks = [DiskOptions::new("/mnt/d0")];
        assert_eq!(unawaited(line, &disks), [""; 0]);
        let without = line.replace(",x-systemd.before=stripewise.service", "");
        assert_eq!(unawaited(&without, &disks), ["/mnt/d0"]);
    }
}
