//! The one ACL: the owner has full control. Clients read it, and write it back when they copy.

use s3s::dto::{AccessControlPolicy, Grant, Grantee, Owner, Permission, Type};
use s3s::{S3Result, s3_error};

const ACCOUNT: &str = "stripewise";

/// The one account, which owns everything.
pub(super) fn owner() -> Owner {
    Owner { id: Some(ACCOUNT.into()), display_name: Some(ACCOUNT.into()) }
}

pub(super) fn grants() -> Vec<Grant> {
    let Owner { id, display_name } = owner();
    let type_ = Type::from_static(Type::CANONICAL_USER);
    let grantee = Grantee { id, display_name, type_, email_address: None, uri: None };
    let permission = Permission::from_static(Permission::FULL_CONTROL);
    vec![Grant { grantee: Some(grantee), permission: Some(permission) }]
}

/// Accepts only a policy that changes nothing. An ACL in headers has been screened already.
pub(super) fn check_unchanged(policy: Option<&AccessControlPolicy>) -> S3Result<()> {
    let Some(policy) = policy else { return Ok(()) };
    let is_ours = |id: &Option<String>| id.as_deref() == Some(ACCOUNT);
    let is_same = match policy.grants.as_deref() {
        Some([Grant { grantee: Some(grantee), permission: Some(permission) }]) => {
            is_ours(&grantee.id)
                && grantee.type_.as_str() == Type::CANONICAL_USER
                && permission.as_str() == Permission::FULL_CONTROL
                && policy.owner.as_ref().is_none_or(|owner| is_ours(&owner.id))
        }
        _ => false,
    };
    is_same.then_some(()).ok_or_else(|| {
        s3_error!(NotImplemented, "ACLs other than private are not implemented: give keys rights")
    })
}
