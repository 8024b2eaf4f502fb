//! The pool's series. All of a scrape's come from one [`Status`], so they agree.

use std::collections::BTreeMap;

use stripewise_store::{DiskState, Durability, Health, Input, Status};

use super::Page;

pub(super) fn export(page: &Page, status: &Status) {
    pool(page, status);
    disks(page, status);
    classes(page, status);
    model_inputs(page, status);
    traffic(page, status);
    scrub(page, status);
}

/// Data that can't be decoded now has no time left, whatever the model last said.
pub(in crate::admin) fn mttdl_by_basis(durability: &Durability) -> [(&'static str, f64); 2] {
    let current = durability.disk_tolerance.map_or(0.0, |_| durability.mttdl_current_seconds);
    [("current", current), ("repaired", durability.mttdl_repaired_seconds)]
}

fn pool(page: &Page, status: &Status) {
    page.gauge("info", ["version", "kernel", "pool"], "Always 1: the labels say what is running.")(
        [env!("CARGO_PKG_VERSION"), &status.kernel, &status.pool],
        1.0,
    );
    let healthy = status.health == Health::Healthy;
    page.single("healthy", "1 if every fragment and journal copy is in place.", healthy.into());
    page.single("read_only", "1 if the pool refuses writes.", status.read_only.is_some().into());
    page.single("format_version", "The version of the pool's format.", status.format.into());
    let set_aside = status.set_aside.len() as f64;
    page.single(
        "set_aside",
        "Disks and indexes of another history, which are not used.",
        set_aside,
    );
    let unreadable = status.objects_unreadable as f64;
    page.single("objects_unreadable", "Objects that can't be decoded now.", unreadable);
    page.counter(
        "objects_lost_total",
        [],
        "Objects deleted or replaced while they could not be decoded.",
    )([], status.objects_lost as f64);
    let sharing = status.disks_sharing_device as f64;
    page.single(
        "disks_sharing_device",
        "Disks that are on one physical device with another.",
        sharing,
    );
    let in_doubt = status.objects_in_doubt as f64;
    page.single("objects_in_doubt", "Objects whose data and parity disagree.", in_doubt);
    let (copies, wanted) = (status.journal_copies as f64, status.journal_copies_wanted as f64);
    page.single("journal_copies", "Copies of the journal's least copied part.", copies);
    page.single("journal_copies_wanted", "Copies that the journal should have.", wanted);
    let (backlog, homeless) = (status.rebuild_backlog_bytes, status.extents_without_room);
    page.single("rebuild_backlog_bytes", "Bytes of fragments not in place now.", backlog as f64);
    page.single("extents_without_room", "Extents that repair has no disk for.", homeless as f64);
    page.single(
        "extents_crowded",
        "Extents that would not survive the loss of a failure domain, and should.",
        status.extents_crowded as f64,
    );
    let mttdl = page.gauge(
        "pool_mttdl_seconds",
        ["basis"],
        "Mean time to data loss of all classes and the journal.",
    );
    for (basis, seconds) in mttdl_by_basis(&status.durability) {
        mttdl([basis], seconds);
    }
}

fn disks(page: &Page, status: &Status) {
    let count = page.gauge("disks", ["state"], "Disks in each state.");
    for &state in DiskState::ALL {
        count(
            [state.as_str()],
            status.disks.iter().filter(|disk| disk.state == state).count() as f64,
        );
    }
    let corrupt =
        page.counter("corrupt_blocks_total", ["disk"], "Blocks that failed their checksum.");
    let used = page.gauge("disk_used_bytes", ["disk"], "Bytes of fragments placed on a disk.");
    let free = page.gauge("disk_free_bytes", ["disk"], "Room for new fragments on a disk.");
    let capacity = page.gauge("disk_capacity_bytes", ["disk"], "A disk's size, or its limit.");
    let in_state = page.gauge("disk_state", ["disk", "state"], "1 if a disk is in this state.");
    let errors = page.counter(
        "disk_errors_total",
        ["disk", "kind"],
        "A disk's failed reads and writes, time-outs and bad blocks, kept across restarts.",
    );
    let ailing = page.gauge("disk_ailing", ["disk"], "1 if a disk should be replaced.");
    let reported = page.gauge(
        "disk_smart_timestamp_seconds",
        ["disk", "verdict"],
        "When a disk's latest SMART report was taken; absent if it has none.",
    );
    // A new disk must not be blamed for the one that it replaced, so the one at the path comes last.
    let mut disks = Vec::from_iter(&status.disks);
    disks.sort_by_key(|disk| matches!(disk.state, DiskState::Online | DiskState::Draining));
    let by_path: BTreeMap<_, _> = disks.into_iter().map(|disk| (&disk.path, disk)).collect();
    for (path, disk) in by_path {
        ailing([path], disk.ailing.is_some().into());
        if let Some(smart) = &disk.smart {
            reported([path, smart.verdict.as_str()], smart.taken_unix_seconds as f64);
        }
        disk.errors.by_kind().for_each(|(kind, count)| errors([path, kind], count as f64));
    }
    // A disk and the one that replaced it share a path, and so a series.
    for disk in &status.disks {
        for &state in DiskState::ALL {
            in_state([&disk.path, state.as_str()], (disk.state == state).into());
        }
        let is_present = matches!(disk.state, DiskState::Online | DiskState::Draining);
        capacity([&disk.path], if is_present { disk.capacity_bytes as f64 } else { 0.0 });
        corrupt([&disk.path], disk.corrupt_blocks as f64);
        used([&disk.path], disk.used_bytes as f64);
        free([&disk.path], disk.free_bytes as f64);
    }
}

fn classes(page: &Page, status: &Status) {
    let missing = page.gauge("fragments_missing", ["class"], "Fragments not in place now.");
    let tolerance =
        page.gauge("disk_tolerance", ["class"], "More disks that can be lost, whichever they are.");
    let mttdl = page.gauge("mttdl_seconds", ["class", "basis"], "Mean time to data loss.");
    let loss = page.gauge(
        "loss_probability",
        ["class", "horizon"],
        "Chance of any loss within the horizon.",
    );
    let full = page.gauge(
        "full_loss_probability",
        ["class"],
        "Chance of any loss in a year, once the disks are full.",
    );
    let burst =
        page.gauge("burst_loss_probability", ["class"], "The same, if disks die in bursts.");
    let lost = page.gauge(
        "expected_lost_bytes",
        ["class", "horizon"],
        "Mean bytes lost within the horizon.",
    );
    let live = page.gauge("live_bytes", ["class"], "Bytes of objects and unfinished uploads.");
    let stored =
        page.gauge("stored_bytes", ["class"], "Bytes of fragments, with parity and checksums.");
    for class in &status.classes {
        let (name, durability) = (class.name.as_str(), &class.durability);
        missing([name], class.fragments_missing as f64);
        tolerance([name], durability.disk_tolerance.unwrap_or(0) as f64);
        for (basis, seconds) in mttdl_by_basis(durability) {
            mttdl([name, basis], seconds);
        }
        loss([name, "24h"], durability.loss_probability_24h);
        loss([name, "1y"], durability.loss_probability_1y);
        full([name], durability.full_loss_probability_1y);
        burst([name], durability.burst_loss_probability_1y);
        lost([name, "1y"], durability.expected_bytes_lost_1y);
        live([name], class.live_bytes as f64);
        stored([name], class.stored_bytes as f64);
    }
}

fn model_inputs(page: &Page, status: &Status) {
    let export = |name: &str, input: Input, help: &str| {
        page.gauge(&format!("model_{name}"), ["source"], help)(
            [input.source.as_str()],
            input.value,
        );
    };
    let inputs = &status.inputs;
    export("disk_mttf_seconds", inputs.disk_mttf_seconds, "A disk's mean time to failure.");
    export("prior_disk_mttf_seconds", inputs.prior_disk_mttf_seconds, "That before any history.");
    export("disk_service_seconds", inputs.disk_service_seconds, "All disks' time in service.");
    export("disk_deaths", inputs.disk_deaths, "Disks that failed and have not come back.");
    export("repair_time_seconds", inputs.repair_time_seconds, "From a death to full protection.");
    export("detection_seconds", inputs.detection_seconds, "The longest that a death goes unseen.");
    export("grace_seconds", inputs.grace_seconds, "How long a missing disk may stay away.");
    export("rebuild_bytes", inputs.rebuild_bytes, "The bytes on the fullest disk.");
    export("repair_bytes_per_second", inputs.repair_bytes_per_second, "The speed of repair.");
    export("replacement_wait_seconds", inputs.replacement_wait_seconds, "The wait for a new disk.");
    export("spare_disks", inputs.spare_disks, "Dead disks that spare room could take.");
    export("replacement_seconds", inputs.replacement_seconds, "The time to replace a disk.");
    export("repair_load", inputs.repair_load, "The share of the time that rebuilds take.");
    export(
        "unreadable_bit_rate",
        inputs.unreadable_bit_rate,
        "The chance that a bit is unreadable.",
    );
    export("scrub_period_seconds", inputs.scrub_period_seconds, "The time between scrubs.");
    for (name, input, help) in [
        (
            "domain_mttf_seconds",
            inputs.domain_mttf_seconds,
            "The mean time until a domain fails whole.",
        ),
        (
            "write_overlap",
            inputs.write_overlap,
            "How far a rebuild's writes to several disks overlap.",
        ),
        ("full_repair_time_seconds", inputs.full_repair_time_seconds, "The repair time when full."),
        (
            "full_scrub_period_seconds",
            inputs.full_scrub_period_seconds,
            "The time between scrubs when full.",
        ),
        ("burst_chance", inputs.burst_chance, "The chance that a death starts a burst."),
        ("burst_growth", inputs.burst_growth, "The chance that a burst goes on."),
        ("burst_gap_seconds", inputs.burst_gap_seconds, "The mean time between a burst's deaths."),
    ] {
        input.into_iter().for_each(|input| export(name, input, help));
    }
    let own = page.gauge("model_own_mttf_seconds", ["disk", "source"], "Each disk's own MTTF.");
    // A disk and the one that replaced it have one prior, which must not be added up.
    let by_path: BTreeMap<_, _> =
        status.disks.iter().map(|disk| (&disk.path, disk.mttf_seconds)).collect();
    for (path, mttf) in by_path {
        own([path, mttf.source.as_str()], mttf.value);
    }
}

fn traffic(page: &Page, status: &Status) {
    let repair = |name, help| page.counter(name, ["class", "code", "cause"], help);
    let read = repair("repair_read_bytes_total", "Bytes that repair really read from disks.");
    let written = repair("repair_written_bytes_total", "Bytes that repair really wrote.");
    let predicted = repair(
        "repair_predicted_read_bytes_total",
        "Bytes that finished rebuilds planned to read.",
    );
    let seconds = repair("repair_seconds_total", "Time spent on finished rebuilds.");
    for row in &status.repair {
        let labels = [row.class.as_str(), &row.code, &row.cause];
        read(labels, row.read_bytes as f64);
        written(labels, row.written_bytes as f64);
        predicted(labels, row.predicted_read_bytes as f64);
        seconds(labels, row.seconds);
    }
    let read =
        page.counter("io_read_bytes_total", ["purpose"], "Bytes read from disks, repair aside.");
    let written = page.counter(
        "io_written_bytes_total",
        ["purpose"],
        "Bytes written to disks, repair aside.",
    );
    for row in &status.traffic {
        read([&row.purpose], row.read_bytes as f64);
        written([&row.purpose], row.written_bytes as f64);
    }
}

fn scrub(page: &Page, status: &Status) {
    let scrub = &status.scrub;
    page.counter("scrub_passes_total", [], "Passes finished in the life of the pool.")(
        [],
        scrub.passes as f64,
    );
    page.single("scrub_running", "1 while a pass is under way.", scrub.running.into());
    let finished = scrub.last_finished_unix_seconds.unwrap_or(0);
    for (name, value, help) in [
        (
            "scrub_last_finished_timestamp_seconds",
            finished,
            "When the last pass ended; 0 if none has.",
        ),
        (
            "scrub_due_timestamp_seconds",
            scrub.due_unix_seconds.unwrap_or(0),
            "When this pass began, or the next is to; 0 if none is scheduled.",
        ),
        ("scrub_checked_bytes", scrub.checked_bytes, "Bytes that this pass has covered."),
        ("scrub_pass_bytes", scrub.total_bytes, "Bytes that this pass has to cover."),
        ("scrub_bad_blocks", scrub.bad_blocks, "Bad blocks found by this pass, or by the last."),
    ] {
        page.single(name, help, value as f64);
    }
}
