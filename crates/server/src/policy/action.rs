//! What a caller may be allowed to do: its name in a policy, and the right that allows it.

use crate::keys::Right;

/// What an action is done to, and so which resources of a policy can match it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Object,
    Bucket,
    /// Who may use the bucket. A policy can deny these actions, and can't allow them.
    Permissions,
}

macro_rules! actions {
    ($($(#[$doc:meta])* $action:ident: $name:literal, $right:ident, $subject:ident;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Action {
            $($(#[$doc])* $action,)*
        }

        const SERVED: &[(&str, Right, Subject)] = &[$(($name, Right::$right, Subject::$subject),)*];
    };
}

actions! {
    GetObject: "s3:GetObject", Read, Object;
    GetObjectAcl: "s3:GetObjectAcl", Read, Object;
    GetObjectTagging: "s3:GetObjectTagging", Read, Object;
    ListParts: "s3:ListMultipartUploadParts", Read, Object;
    GetRetention: "s3:GetObjectRetention", Read, Object;
    GetLegalHold: "s3:GetObjectLegalHold", Read, Object;
    PutObject: "s3:PutObject", Write, Object;
    PutObjectAcl: "s3:PutObjectAcl", Write, Object;
    PutObjectTagging: "s3:PutObjectTagging", Write, Object;
    DeleteObject: "s3:DeleteObject", Write, Object;
    DeleteObjectTagging: "s3:DeleteObjectTagging", Write, Object;
    AbortUpload: "s3:AbortMultipartUpload", Write, Object;
    /// Giving an object a public ACL, for which the right to write is not enough.
    PublishObject: "s3:PutObjectAcl", Admin, Object;
    PutRetention: "s3:PutObjectRetention", Write, Object;
    PlaceLegalHold: "s3:PutObjectLegalHold", Write, Object;
    /// A hold would be worth little if the key that writes the backups could lift it.
    LiftLegalHold: "s3:PutObjectLegalHold", Admin, Object;
    /// A policy can deny it, and can't allow it, or the bucket's admin could take it.
    BypassGovernance: "s3:BypassGovernanceRetention", Bypass, Object;

    ListBucket: "s3:ListBucket", Read, Bucket;
    ListVersions: "s3:ListBucketVersions", Read, Bucket;
    ListUploads: "s3:ListBucketMultipartUploads", Read, Bucket;
    GetLocation: "s3:GetBucketLocation", Read, Bucket;
    GetVersioning: "s3:GetBucketVersioning", Read, Bucket;
    GetBucketAcl: "s3:GetBucketAcl", Read, Bucket;
    GetBucketTagging: "s3:GetBucketTagging", Read, Bucket;
    GetCors: "s3:GetBucketCORS", Read, Bucket;
    GetPolicyStatus: "s3:GetBucketPolicyStatus", Read, Bucket;
    GetPublicAccessBlock: "s3:GetBucketPublicAccessBlock", Read, Bucket;
    GetOwnership: "s3:GetBucketOwnershipControls", Read, Bucket;
    GetLifecycle: "s3:GetLifecycleConfiguration", Read, Bucket;
    GetEncryption: "s3:GetEncryptionConfiguration", Read, Bucket;
    GetObjectLock: "s3:GetBucketObjectLockConfiguration", Read, Bucket;
    GetReplication: "s3:GetReplicationConfiguration", Read, Bucket;
    GetWebsite: "s3:GetBucketWebsite", Read, Bucket;
    GetLogging: "s3:GetBucketLogging", Read, Bucket;
    GetNotification: "s3:GetBucketNotification", Read, Bucket;
    GetAcceleration: "s3:GetAccelerateConfiguration", Read, Bucket;
    GetRequestPayment: "s3:GetBucketRequestPayment", Read, Bucket;
    DeleteBucket: "s3:DeleteBucket", Admin, Bucket;
    PutBucketTagging: "s3:PutBucketTagging", Admin, Bucket;
    PutVersioning: "s3:PutBucketVersioning", Admin, Bucket;
    PutObjectLock: "s3:PutBucketObjectLockConfiguration", Admin, Bucket;
    PutCors: "s3:PutBucketCORS", Admin, Bucket;
    PutLifecycle: "s3:PutLifecycleConfiguration", Admin, Bucket;
    PutEncryption: "s3:PutEncryptionConfiguration", Admin, Bucket;
    PutReplication: "s3:PutReplicationConfiguration", Admin, Bucket;
    DeleteWebsite: "s3:DeleteBucketWebsite", Admin, Bucket;
    GetPolicy: "s3:GetBucketPolicy", Admin, Bucket;

    /// Seeing the bucket's name among all the buckets.
    SeeBucket: "s3:ListAllMyBuckets", Read, Permissions;
    /// Asking to create a bucket that exists, as rclone does before it writes.
    ConfirmBucket: "s3:CreateBucket", Write, Permissions;
    CreateBucket: "s3:CreateBucket", Admin, Permissions;
    PutPolicy: "s3:PutBucketPolicy", Admin, Permissions;
    DeletePolicy: "s3:DeleteBucketPolicy", Admin, Permissions;
    PutBucketAcl: "s3:PutBucketAcl", Admin, Permissions;
    PutPublicAccessBlock: "s3:PutBucketPublicAccessBlock", Admin, Permissions;
    PutOwnership: "s3:PutBucketOwnershipControls", Admin, Permissions;
}

/// The names that a request with a version id also goes by.
const OF_A_VERSION: &[(Action, &str)] = &[
    (Action::GetObject, "s3:GetObjectVersion"),
    (Action::GetObjectAcl, "s3:GetObjectVersionAcl"),
    (Action::GetObjectTagging, "s3:GetObjectVersionTagging"),
    (Action::PutObjectAcl, "s3:PutObjectVersionAcl"),
    (Action::PublishObject, "s3:PutObjectVersionAcl"),
    (Action::PutObjectTagging, "s3:PutObjectVersionTagging"),
    (Action::DeleteObject, "s3:DeleteObjectVersion"),
    (Action::DeleteObjectTagging, "s3:DeleteObjectVersionTagging"),
];

/// Actions of S3 whose operations answer 501 to everyone. Policies that are written for S3 often
/// name them, and neither allowing nor denying them changes anything.
const NOT_SERVED: &[(&str, Subject)] = &[
    ("s3:GetObjectTorrent", Subject::Object),
    ("s3:RestoreObject", Subject::Object),
    ("s3:PutBucketWebsite", Subject::Bucket),
    ("s3:PutBucketLogging", Subject::Bucket),
    ("s3:PutBucketNotification", Subject::Bucket),
];

/// GetObjectAttributes goes by these as well as by `s3:GetObject`.
pub(crate) const ATTRIBUTES: [&str; 2] =
    ["s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"];

impl Action {
    pub(crate) fn name(self) -> &'static str {
        SERVED[self as usize].0
    }

    pub(crate) fn name_for_a_version(self) -> Option<&'static str> {
        OF_A_VERSION.iter().find(|(action, _)| *action == self).map(|(_, name)| *name)
    }

    pub(crate) fn right(self) -> Right {
        SERVED[self as usize].1
    }

    pub(crate) fn can_be_granted(self) -> bool {
        SERVED[self as usize].2 != Subject::Permissions && self != Self::BypassGovernance
    }
}

/// Every name that a policy may hold.
pub(super) fn known() -> impl Iterator<Item = (&'static str, Subject)> {
    let served = SERVED.iter().map(|&(name, _, subject)| (name, subject));
    let aliases = OF_A_VERSION.iter().map(|(_, name)| *name).chain(ATTRIBUTES);
    served.chain(aliases.map(|name| (name, Subject::Object))).chain(NOT_SERVED.iter().copied())
}
