//! Answers that may take longer than a client will wait in silence.

use bytes::Bytes;
use futures::{StreamExt, stream};
use tokio::time::timeout;

use super::Answer;
use crate::http::Body;
use crate::limits::KEEP_ALIVE;
use crate::s3::S3Result;
use crate::s3::wire::response::{Headers, Response, WithHeaders, error_xml};
use crate::s3::wire::xml::{DECLARATION, Xml};

/// As on AWS, slow work gets its 200 early, then spaces, and then its result or an `<Error>`.
///
/// Writing the spaces also shows when the client has gone. The body is then dropped, and the work
/// with it, so a client that tries again does not pile up copies. Only quick work is in time
/// to add its headers.
pub(super) async fn answer(
    request_id: &str,
    work: impl Future<Output = S3Result<(Xml, Headers)>> + Send + 'static,
) -> Answer {
    let mut work = Box::pin(work);
    if let Ok(done) = timeout(KEEP_ALIVE, &mut work).await {
        return done.map(|(xml, headers)| Response::from(xml).with_all(headers));
    }
    let rest = stream::unfold(Some((work, request_id.to_owned())), |state| async {
        let (mut work, id) = state?;
        Some(match timeout(KEEP_ALIVE, &mut work).await {
            Ok(done) => {
                let xml = done.map_or_else(|error| error_xml(&error, &id), |(xml, _)| xml);
                (xml.into_element().into(), None)
            }
            Err(_) => (Bytes::from(" "), Some((work, id))),
        })
    });
    let body = stream::iter([Bytes::from(DECLARATION)]).chain(rest).map(Ok);
    // The second header stops nginx from holding the spaces back.
    let response = Response::new(Body::Stream(body.boxed()));
    Ok(response.with("content-type", "application/xml").with("x-accel-buffering", "no"))
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;
    use tokio::time::sleep;

    use super::*;
    use crate::s3::s3_error;

    async fn text(seconds: f64, result: S3Result<Xml>) -> S3Result<String> {
        let work = async move {
            sleep(KEEP_ALIVE.mul_f64(seconds)).await;
            result.map(|xml| (xml, Headers::new()))
        };
        let body = answer("ID", work).await?.into_body().collect().await.unwrap().to_bytes();
        Ok(String::from_utf8_lossy(&body).replace(DECLARATION, "?"))
    }

    #[tokio::test(start_paused = true)]
    async fn slow_work_is_kept_alive_and_quick_work_keeps_its_status() {
        let done = || Ok(Xml::without_namespace("Done"));
        let failed = || Err(s3_error!(SlowDown, "busy"));
        assert_eq!(text(0.5, done()).await.unwrap(), "?<Done></Done>");
        assert_eq!(text(4.5, done()).await.unwrap(), "?   <Done></Done>");
        assert!(text(0.5, failed()).await.is_err());
        assert!(text(2.5, failed()).await.unwrap().starts_with("? <Error><Code>SlowDown<"));
    }
}
