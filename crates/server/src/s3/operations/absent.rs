//! Settings that no bucket can have. Tools read them all, and get what S3 says when none is set.

use super::Answer;
use crate::s3::call::Call;
use crate::s3::s3_error;
use crate::s3::wire::response::no_content;
use crate::s3::wire::xml::Xml;

pub(super) async fn logging(_: &Call<'_>) -> Answer {
    Ok(Xml::new("BucketLoggingStatus").into())
}

pub(super) async fn notification(_: &Call<'_>) -> Answer {
    Ok(Xml::new("NotificationConfiguration").into())
}

pub(super) async fn acceleration(_: &Call<'_>) -> Answer {
    Ok(Xml::new("AccelerateConfiguration").into())
}

pub(super) async fn payment(_: &Call<'_>) -> Answer {
    Ok(Xml::new("RequestPaymentConfiguration").text("Payer", "BucketOwner").into())
}

pub(super) async fn replication(_: &Call<'_>) -> Answer {
    Err(s3_error!(ReplicationConfigurationNotFoundError, "the bucket is not replicated"))
}

pub(super) async fn website(_: &Call<'_>) -> Answer {
    Err(s3_error!(NoSuchWebsiteConfiguration, "the bucket is not a website"))
}

/// Deleting a setting that is not there succeeds.
pub(super) async fn delete(_: &Call<'_>) -> Answer {
    Ok(no_content())
}
