//! Turns the configured classes into recorded ones, each with the tolerance that this pool gives it.

use std::collections::BTreeMap;
use std::sync::Arc;

use stripewise_codes::{Code, CodeName};

use crate::catalog::keys;
use crate::catalog::rows::{ClassRow, CodeRow};
use crate::catalog::state::Class;
use crate::ids::CodeId;
use crate::journal::manifest::Role;
use crate::placement::pattern;
use crate::pool::Pool;
use crate::{ClassOptions, DEFAULT_CLASS, Error, Options};

/// Up to this width, an MDS code's name is read as a promise about disks.
const NARROW_FRAGMENTS: usize = 32;

/// What the classes are worked out from.
#[derive(Default)]
pub(crate) struct Situation {
    pub(crate) classes: BTreeMap<String, Arc<Class>>,
    pub(crate) codes: BTreeMap<CodeId, Code>,
    /// Disks in service, whether or not they are present.
    pub(crate) enrolled: usize,
    pub(crate) online: usize,
}

impl Situation {
    pub(crate) fn of(pool: &Pool) -> Self {
        let (members, state) = (pool.disks.members(), pool.catalog.state());
        Self {
            classes: state.classes.clone(),
            codes: state.codes.clone(),
            enrolled: members.values().filter(|member| member.role() == Role::Active).count(),
            online: members.values().filter(|member| member.accepting().is_some()).count(),
        }
    }
}

/// The code that a new pool of this many disks picks if it is given none: two parities as soon as
/// there are disks for them, and from seven disks on one disk left spare.
pub fn default_code(disks: usize) -> CodeName {
    let name = match disks {
        ..=2 => "mirror:2",
        3 => "mirror:3",
        4 => "rs:2+2",
        5 => "rs:3+2",
        6..=9 => "rs:4+2",
        10..=14 => "rs:6+3",
        15.. => "rs:10+4",
    };
    name.parse().expect("these names are valid")
}

/// The classes that differ from what is recorded, or a sentence on why one can't be had.
pub(crate) fn resolve(options: &Options, mut situation: Situation) -> Result<Vec<Class>, String> {
    let mut wanted: BTreeMap<String, (Option<ClassOptions>, bool)> = situation
        .classes
        .iter()
        .map(|(name, class)| (name.clone(), (None, class.row.picked)))
        .collect();
    wanted.extend(
        options
            .classes
            .iter()
            .map(|(name, class)| (name.to_ascii_uppercase(), (Some(class.clone()), false))),
    );
    wanted
        .entry(DEFAULT_CLASS.into())
        .or_insert_with(|| (Some(ClassOptions::new(default_code(situation.enrolled))), true));

    let mut changed = Vec::new();
    for (name, (configured, picked)) in wanted {
        let recorded = situation.classes.get(&name).cloned();
        let same_code = |class: &Arc<Class>| {
            configured
                .as_ref()
                .is_none_or(|configured| configured.code.to_string() == class.code.name())
        };
        let (row, code) = match (recorded.clone().filter(same_code), &configured) {
            (Some(class), _) => {
                let mut row = ClassRow { picked, ..class.row };
                if situation.online > row.disks {
                    row.tolerance =
                        row.tolerance.max(pattern::tolerance(&class.code, situation.online));
                    row.disks = situation.online;
                }
                (row, class.code.clone())
            }
            (None, configured) => {
                let wanted = &configured
                    .as_ref()
                    .expect("a class that is not configured keeps its code")
                    .code;
                let (id, code) = intern(&mut situation.codes, wanted)
                    .map_err(|error| format!("class {name}: {error}"))?;
                let disks = situation.enrolled;
                (
                    ClassRow {
                        code: id,
                        tolerance: pattern::tolerance(&code, disks),
                        disks,
                        picked,
                    },
                    code,
                )
            }
        };
        let is_new = recorded.as_ref().is_none_or(|class| class.row.code != row.code);
        let usual = if is_new && code.is_mds() && code.n() <= NARROW_FRAGMENTS {
            code.guaranteed_tolerance().min(2)
        } else {
            1
        };
        let least = configured.and_then(|class| class.min_tolerance).unwrap_or(usual).max(1);
        if row.tolerance < least {
            return Err(too_few_disks(&name, &code, &row, least));
        }
        if recorded.is_none_or(|class| class.row != row) {
            changed.push(Class::new(name, row, code));
        }
    }
    Ok(changed)
}

/// A code keeps the definition that it was first stored with.
fn intern(
    codes: &mut BTreeMap<CodeId, Code>,
    name: &CodeName,
) -> Result<(CodeId, Code), stripewise_codes::CodeError> {
    if let Some((&id, code)) = codes.iter().find(|(_, code)| code.name() == name.to_string()) {
        return Ok((id, code.clone()));
    }
    let (id, code) =
        (CodeId(codes.last_key_value().map_or(0, |(last, _)| last.0 + 1)), Code::new(name)?);
    codes.insert(id, code.clone());
    Ok((id, code))
}

fn too_few_disks(class: &str, code: &Code, row: &ClassRow, least: usize) -> String {
    let plural = |count: usize| if count == 1 { "1 disk".into() } else { format!("{count} disks") };
    let enough = (row.disks + 1..=code.n()).find(|&disks| pattern::tolerance(code, disks) >= least);
    let more = enough.map(|disks| format!("use at least {disks} disks, or ")).unwrap_or_default();
    let (name, disks) = (code.name(), plural(row.disks));
    match row.tolerance {
        0 if row.disks < 2 => format!(
            "too few disks for class {class}: {name} on {disks} would not survive its loss, so {}",
            more.trim_end_matches(", or ")
        ),
        0 => format!(
            "too few disks for class {class}: {name} on {disks} would not survive the loss of one, so {more}choose another code"
        ),
        tolerance => format!(
            "too few disks for class {class}: {name} on {disks} would survive the loss of only {}, so {more}choose another code, or set min_tolerance = {tolerance}",
            plural(tolerance)
        ),
    }
}

pub(crate) fn journal_copies(classes: &[Class]) -> usize {
    classes.iter().map(|class| class.row.tolerance + 1).max().unwrap_or(0)
}

pub(crate) async fn record(pool: &Pool, classes: Vec<Class>) -> Result<(), Error> {
    // The journal is made as strong as a class before the class can be written to.
    if journal_copies(&classes) > pool.journal.manifest().copies {
        pool.journal.set_copies(journal_copies(&classes)).await?;
    }
    let now = pool.environment.unix_millis();
    let record = pool.catalog.commit(move |txn| {
        for class in classes {
            if txn.get(&keys::code(class.row.code))?.is_none() {
                txn.put(
                    &keys::code(class.row.code),
                    &CodeRow { definition: class.code.definition() },
                );
            }
            txn.put(&keys::class(&class.name), &class.row);
        }
        if txn.get(&keys::scrub())?.is_none() {
            txn.put(
                &keys::scrub(),
                &crate::catalog::rows::ScrubRow {
                    started_millis: now.max(1),
                    ..Default::default()
                },
            );
        }
        Ok(())
    });
    record.await
}

/// Brings the recorded classes up to the configuration and the disks.
pub(crate) async fn settle(pool: &Arc<Pool>) -> Result<(), Error> {
    let (resolving, situation) = (pool.clone(), Situation::of(pool));
    let classes = pool.environment.compute(move || resolve(&resolving.options, situation)).await;
    record(pool, classes.map_err(Error::Invalid)?).await
}
