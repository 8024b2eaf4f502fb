//! Pauses of the whole process, and steps of the calendar. Neither excuses anything.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::world::World;

/// Pauses the process inside its next write, for longer than any disk is given to answer.
pub(crate) fn pause(world: &World) {
    let pause = Duration::from_millis(world.rng().random_range(2_500..40_000));
    world.machine.lock().pause = Some(pause);
}

pub(crate) fn step_calendar(world: &World) {
    let mut rng = world.rng();
    let seconds = [2, 600, 86_400, 60 * 365 * 86_400].choose(&mut rng).expect("there are some");
    let (step, mut machine) = (Duration::from_secs(*seconds), world.machine.lock());
    let (calendar, name) = match rng.random_bool(0.5) {
        true => (machine.calendar + step, "calendar stepped forward"),
        false => (machine.calendar.saturating_sub(step), "calendar stepped back"),
    };
    tracing::info!(?step, "{name}");
    machine.calendar = calendar;
    machine.count(name);
}
