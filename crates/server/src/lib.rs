//! S3, admin and metrics endpoints for a Stripewise pool.
