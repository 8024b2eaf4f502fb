//! The same tests again, with the catalog in PostgreSQL and the pool as a cluster's only host.
//!
//! Left out are those of the journal's own files and majority, and those that need what only one
//! machine has: a say in its disks' domains, or a clock that can be stopped.

macro_rules! again {
    ($($module:ident: [$($test:ident,)*],)*) => {$(
        mod $module {$(
            #[test]
            fn $test() {
                crate::postgres::run_with_catalog(crate::$module::$test);
            }
        )*}
    )*};
}

again! {
    absent_disks: [
        empty_mount_point_is_never_filled_until_it_is_added,
        disks_that_swap_paths_are_recognised_with_no_repair,
        disk_absent_at_the_start_is_waited_for_and_then_rebuilt,
        deleted_object_stays_deleted_when_a_stale_disk_returns,
        everything_reads_back_after_too_many_disks_were_away_through_scrub_and_compaction,
        second_store_on_the_same_disks_is_told_who_holds_them,
    ],
    ailing: [
        disk_that_fails_every_read_is_counted_named_and_emptied,
    ],
    damage: [
        read_that_meets_a_bad_block_answers_from_the_others_and_queues_the_repair,
        extent_beyond_repair_names_its_lost_objects_and_holds_up_nothing,
        file_that_the_catalog_cannot_explain_is_left_alone,
        newer_format_is_refused_untouched,
        scheduled_scrub_resumes_after_a_restart,
    ],
    encryption: [
        missing_or_wrong_key_harms_nothing_and_stops_no_repair,
        rotation_rewrites_no_data_and_a_lost_key_can_come_back,
        customer_s_key_is_needed_for_every_part_and_read_but_not_to_restore,
    ],
    growing: [
        ninth_disk_gets_its_share_by_the_least_copying_even_over_a_restart,
        unequal_disks_fill_as_reported_and_one_more_adds_to_that,
        room_on_disks_that_hold_the_same_extents_is_no_room_to_rebuild,
        code_wider_than_the_pool_spreads_onto_a_new_disk_and_gives_the_room_back,
        directories_on_one_filesystem_count_its_room_once,
    ],
    index: [
        deleted_index_is_rebuilt,
        rolled_back_index_catches_up,
        truncated_index_is_rebuilt,
        index_with_flipped_bytes_is_rebuilt,
        index_that_has_quietly_lost_a_row_is_rebuilt,
        index_left_by_a_crash_while_it_opened_is_rebuilt,
        index_of_another_pool_is_not_used,
    ],
    locks: [
        no_call_removes_or_weakens_a_locked_version,
    ],
    objects: [
        small_range_reads_only_its_blocks_and_a_stalled_reader_only_a_little_ahead,
        listing_in_pages_equals_a_plain_filter,
        writer_whose_write_was_cancelled_stores_nothing,
        only_one_of_many_racing_creations_wins,
        deleting_a_bucket_frees_its_unfinished_uploads,
        settings_outlive_a_restart_and_go_with_their_bucket,
    ],
    recoding: [
        stored_objects_follow_their_class_to_a_new_code_even_over_a_restart,
        re_coding_waits_until_it_can_give_the_full_tolerance,
        object_takes_a_new_class_at_once_unless_that_would_promise_more_than_it_has,
        bucket_has_the_default_class_that_it_is_given_if_there_is_one,
        target_gets_the_cheapest_code_that_meets_it_and_says_so_if_none_does,
        missed_target_is_re_coded_only_where_that_is_turned_on,
        classes_with_the_same_placement_keep_their_own_figures,
    ],
    repair: [
        extents_with_no_margin_come_first_and_ignore_grace_and_the_rate_limit,
        healthy_after_a_replacement_under_writes_means_full_tolerance,
        write_made_while_a_disk_was_down_regains_full_protection,
        wide_reed_solomon_is_stored_read_degraded_and_repaired,
    ],
    settings: [
        class_settings_come_back_when_the_options_only_list_the_disks,
        unused_class_is_removed_and_then_no_longer_holds_up_a_drain,
    ],
    space: [
        small_objects_take_little_more_than_their_code_and_no_inodes_of_their_own,
        lone_small_writes_are_not_padded,
        compaction_gives_space_back_without_disturbing_a_reader,
        full_pool_refuses_writes_and_can_still_delete_compact_and_restart,
        abandoned_write_leaves_nothing_behind,
        write_refused_at_its_commit_leaves_nothing_behind,
        journal_follows_what_is_stored_and_not_its_history,
    ],
    tiering: [
        writes_land_hot_and_are_encoded_when_room_is_needed_and_reads_bring_them_back,
        hot_copy_never_outlives_its_object,
        stream_that_outgrows_the_level_goes_on_in_the_class_s_code,
        hot_level_keeps_to_fast_disks_and_empties_itself_when_turned_off,
        class_s_figures_and_repair_cover_its_hot_level,
        unused_data_sinks_through_the_colder_levels,
        hot_level_needs_a_budget,
    ],
    versions: [
        versions_follow_a_plain_model_through_every_state_of_the_bucket,
        expiry_and_transition_act_only_on_the_version_that_was_judged,
    ],
}
