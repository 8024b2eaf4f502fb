//! Who may do what to a bucket and its objects. [`decide`] alone answers that.

use stripewise_store::ObjectInfo;

use crate::buckets::Settings;
use crate::keys::Key;
use crate::policy::{Action, Facts, Query};

#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Bucket,
    /// A key, with the object that is under it, if that has been looked up.
    Object(&'a str, Option<&'a ObjectInfo>),
    /// Objects that the request's body will name. Each of them is then decided by itself.
    Unnamed,
}

pub(crate) struct Question<'a> {
    /// `None` is anonymous.
    pub(crate) caller: Option<&'a Key>,
    pub(crate) action: Action,
    /// Other names by which a policy may speak of this request.
    pub(crate) aliases: &'a [&'a str],
    /// Whether only an alias can allow it, as for an old version. A denial holds under any name.
    pub(crate) needs_alias: bool,
    pub(crate) bucket: &'a str,
    /// `None` if there is no such bucket.
    pub(crate) settings: Option<&'a Settings>,
    pub(crate) target: Target<'a>,
    pub(crate) facts: Facts<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Denial {
    /// A statement of the bucket's policy forbids it.
    ByPolicy,
    /// Nothing allows it.
    NotAllowed,
}

/// A denial in the policy wins. Otherwise the key's rights, the policy or an ACL must allow it.
pub(crate) fn decide(question: &Question<'_>) -> Result<(), Denial> {
    let &Question { caller, action, aliases, needs_alias, bucket, settings, target, facts } =
        question;
    let mut is_allowed = caller.is_some_and(|key| key.rights.allow(action.right(), bucket));
    // The root key can always mend a policy that locks everyone out.
    let is_mending = caller.is_some_and(|key| key.name.is_none())
        && matches!(action, Action::GetPolicy | Action::PutPolicy | Action::DeletePolicy);

    if let Some(settings) = settings.filter(|_| !is_mending) {
        if let Some(policy) = &settings.policy {
            let resource = match target {
                Target::Object(key, _) => &format!("{bucket}/{key}"),
                Target::Bucket | Target::Unnamed => bucket,
            };
            let actions = &[&[action.name()], aliases].concat();
            let query = Query { caller, actions, resource, facts };
            let grant = Query { actions: &actions[usize::from(needs_alias)..], ..query };
            let is_restricted = settings.block().restrict_public_buckets;
            is_allowed |= match target {
                Target::Unnamed => policy.might_allow(&query, is_restricted),
                _ if policy.denies(&query) => return Err(Denial::ByPolicy),
                _ => action.can_be_granted() && policy.allows(&grant, is_restricted),
            };
        }
        is_allowed |= match (action, target) {
            (Action::ListBucket | Action::ListVersions | Action::ListUploads, _) => {
                settings.lets_anyone_list()
            }
            (Action::GetObject, Target::Object(_, Some(object))) => {
                settings.lets_anyone_read(&object.attributes.metadata)
            }
            _ => false,
        };
    }
    is_allowed.then_some(()).ok_or(Denial::NotAllowed)
}

/// Whether a decision in this bucket can turn on the object, which must then be looked up.
pub(crate) fn depends_on_object(settings: &Settings) -> bool {
    settings.honours_object_acls()
        || settings.policy.as_ref().is_some_and(|policy| policy.tests_existing_tags())
}
