//! Works out what the configured classes come to on this pool, each with its tolerance.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use stripewise_codes::{Code, CodeName};

use super::Classes;
use crate::api::{ClassOptions, DEFAULT_CLASS, Options};
use crate::base::{CodeId, Level, Result};
use crate::catalog::{Class, ClassRow, SettingsRow};
use crate::disk::Role;
use crate::placement::pattern;
use crate::settings::merge;

/// Up to this width, an MDS code's name is read as a promise about disks.
const NARROW_FRAGMENTS: usize = 32;
const MAX_FRAGMENTS: usize = 1 << 16;
/// A cluster can't know how many hosts are to come. It picks for three with two disks each.
const CLUSTER_DISKS: usize = 6;

/// What the classes are worked out from.
#[derive(Default)]
pub(crate) struct Situation {
    pub(crate) classes: BTreeMap<String, Arc<Class>>,
    pub(crate) codes: BTreeMap<CodeId, Code>,
    pub(crate) settings: Arc<SettingsRow>,
    /// Disks in service, whether or not they are present.
    pub(crate) enrolled: usize,
    pub(crate) online: usize,
    /// New codes for classes that have a target.
    pub(crate) plans: BTreeMap<String, CodeName>,
}

impl Situation {
    pub(super) fn of(classes: &Classes) -> Self {
        let (members, state) = (classes.disks.members(), classes.catalog.state());
        Self {
            classes: state.classes.clone(),
            codes: state.codes.clone(),
            settings: state.settings.clone(),
            enrolled: members.values().filter(|member| member.role() == Role::Active).count(),
            online: members.values().filter(|member| member.accepting().is_some()).count(),
            plans: BTreeMap::new(),
        }
    }

    /// A new pool with disks enough for any class.
    pub(crate) fn unbounded() -> Self {
        Self { enrolled: MAX_FRAGMENTS, online: MAX_FRAGMENTS, ..Self::default() }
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

/// What a class or level should be.
#[derive(Default)]
struct Wish {
    /// `None` keeps the recorded one.
    code: Option<CodeName>,
    picked: bool,
    min_tolerance: Option<usize>,
}

fn mirror(tolerance: usize) -> Result<CodeName, String> {
    let name = format!("mirror:{}", tolerance.saturating_add(1));
    name.parse().map_err(|_| format!("no mirror survives the loss of {tolerance} disks"))
}

fn wish(
    name: &str,
    configured: Option<&ClassOptions>,
    is_given: bool,
    situation: &Situation,
    usual: CodeName,
) -> Result<Wish, String> {
    let recorded = situation.classes.get(name);
    let min_tolerance = configured.and_then(|class| class.min_tolerance);
    let (code, picked) = match (configured, recorded) {
        // Its row has the last word, since an older release changes that and not the settings.
        (Some(class), Some(recorded)) if !class.is_planned && !is_given => {
            (None, recorded.row.picked)
        }
        (Some(class), _) if !class.is_planned => (Some(class.code.clone()), false),
        (None, Some(recorded)) => (None, recorded.row.picked),
        _ if situation.plans.contains_key(name) => (situation.plans.get(name).cloned(), true),
        (Some(_), Some(_)) => (None, true),
        // A class with a target has this until it has been planned, or if nothing meets the target.
        (_, None) => match min_tolerance {
            Some(least @ 3..) => (Some(mirror(least)?), true),
            _ => (Some(usual), true),
        },
    };
    Ok(Wish { code, picked, min_tolerance })
}

/// The classes and levels that differ from what is recorded, or a sentence on why one can't be had.
pub(crate) fn resolve(given: &Options, mut situation: Situation) -> Result<Vec<Class>, String> {
    let options = merge(given, &situation.settings).options;
    let recorded = situation.classes.keys().filter(|name| Level::split(name).1 == Level::Main);
    let mut names: BTreeSet<String> = recorded.chain(options.classes.keys()).cloned().collect();
    names.insert(DEFAULT_CLASS.into());
    if let Some((bucket, class)) =
        options.bucket_classes.iter().find(|(_, to)| !names.contains(*to))
    {
        return Err(format!(
            "bucket {bucket:?} is given the class {class:?}, and there is no such class"
        ));
    }
    let mut all = Vec::new();
    for name in names {
        let configured = options.classes.get(&name);
        if configured.is_some_and(|class| class.hot) && options.hot_budget.as_u64() == 0 {
            return Err(format!("class {name} has a hot level, so hot_budget must be set"));
        }
        let disks = options.cluster.as_ref().map_or(situation.enrolled, |_| CLUSTER_DISKS);
        let is_given = given.classes.contains_key(&name);
        let wish = wish(&name, configured, is_given, &situation, default_code(disks))?;
        let main = situation.fulfil(name, wish)?;
        if let Some(configured) = configured {
            all.extend(situation.levels(&main, configured)?);
        }
        all.push(main);
    }
    all.retain(|class| situation.classes.get(&class.name).is_none_or(|old| old.row != class.row));
    Ok(all)
}

impl Situation {
    fn is_new(&self, name: &str, row: &ClassRow) -> bool {
        self.classes.get(name).is_none_or(|class| class.row.code != row.code)
    }

    fn levels(&mut self, main: &Class, configured: &ClassOptions) -> Result<Vec<Class>, String> {
        let (name, tolerance, mut levels) = (&main.name, main.row.tolerance, Vec::new());
        let wish = |code| Wish { code: Some(code), picked: false, min_tolerance: Some(1) };
        if configured.hot {
            levels.push(self.fulfil(Level::Hot.of_class(name), wish(mirror(tolerance)?))?);
        }
        for (number, colder) in (1..).zip(&configured.colder) {
            let level =
                self.fulfil(Level::Cold(number).of_class(name), wish(colder.code.clone()))?;
            // If the class has outgrown it by new disks or a new plan, it only goes out of use.
            let is_asked = self.is_new(&level.name, &level.row) || self.is_new(name, &main.row);
            if level.row.tolerance < tolerance && is_asked && !self.plans.contains_key(name) {
                return Err(format!(
                    "class {name} survives the loss of {tolerance} disks and its colder level {} only {}: give that level a stronger code, or drop it with colder = []",
                    level.code.name(),
                    level.row.tolerance
                ));
            }
            levels.push(level);
        }
        Ok(levels)
    }

    fn fulfil(&mut self, name: String, wish: Wish) -> Result<Class, String> {
        let Wish { code: wanted, picked, min_tolerance } = wish;
        let kept = self.classes.get(&name).filter(|class| {
            wanted.as_ref().is_none_or(|wanted| wanted.to_string() == class.code.name())
        });
        let (row, code) = match (kept, &wanted) {
            (Some(class), _) => {
                let mut row = ClassRow { picked, ..class.row };
                if self.online > row.disks {
                    row.tolerance = row.tolerance.max(pattern::tolerance(&class.code, self.online));
                    row.disks = self.online;
                }
                (row, class.code.clone())
            }
            (None, wanted) => {
                let wanted =
                    wanted.as_ref().expect("only a recorded class has no code to be given");
                let (id, code) = intern(&mut self.codes, wanted)
                    .map_err(|error| format!("class {name}: {error}"))?;
                let (disks, tolerance) = (self.enrolled, pattern::tolerance(&code, self.enrolled));
                (ClassRow { code: id, tolerance, disks, picked }, code)
            }
        };
        let usual = if self.is_new(&name, &row) && code.is_mds() && code.n() <= NARROW_FRAGMENTS {
            code.guaranteed_tolerance().min(2)
        } else {
            1
        };
        match min_tolerance.unwrap_or(usual).max(1) {
            least if row.tolerance < least => Err(too_few_disks(&name, &code, &row, least)),
            _ => Ok(Class::new(name, row, code)),
        }
    }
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
