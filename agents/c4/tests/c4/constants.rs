//! The constants of both controllers, and the causes of the draft's changes of state.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::time::Duration;

use c4::{C4, Cause, Config, Constants, LossCause, Rules, Settings, State, Variant};

use crate::{MTU, Path, assert_close};

/// Settings that put each constant at the low end of its range, at the high end, or at its default.
pub struct Ends<F> {
    /// `Some(true)` for the high end.
    choose: F,
    pub names: RefCell<Vec<String>>,
}

impl<F: Fn(&str) -> Option<bool>> Ends<F> {
    pub fn new(choose: F) -> Self {
        Self { choose, names: RefCell::default() }
    }

    fn pick<T: Copy + PartialOrd>(&self, name: &str, range: RangeInclusive<T>, default: T) -> Result<T, Infallible> {
        assert!(range.contains(&default), "{name}");
        self.names.borrow_mut().push(name.to_owned());
        Ok((self.choose)(name).map_or(default, |is_high| if is_high { *range.end() } else { *range.start() }))
    }
}

impl<F: Fn(&str) -> Option<bool>> Settings for Ends<F> {
    type Error = Infallible;

    fn number(&self, name: &str, range: RangeInclusive<f64>, default: f64) -> Result<f64, Infallible> {
        self.pick(name, range, default)
    }

    fn count(&self, name: &str, range: RangeInclusive<u32>, default: u32) -> Result<u32, Infallible> {
        self.pick(name, range, default)
    }

    fn time(&self, name: &str, range: RangeInclusive<Duration>, default: Duration) -> Result<Duration, Infallible> {
        self.pick(name, range, default)
    }
}

/// The draft's controller, with one constant at an end of its range.
fn with(name: &str, is_high: bool) -> Path {
    let settings = Ends::new(|asked| (asked == name).then_some(is_high));
    let constants = Constants::read(&settings, Rules::DRAFT).unwrap();
    assert!(settings.names.borrow().iter().any(|known| known == name));
    Path::with(C4::with_constants(Config::new(MTU), Rules::DRAFT, constants))
}

#[test]
fn a_gain_sets_the_pacing_rate_of_its_state() {
    let mut path = with("initial_gain", true);
    path.era(1e6, 100.0);
    assert_close(path.alpha(), 4.0);

    let mut path = with("cruising_gain", false).cruise(1e6, 100.0);
    assert_close(path.alpha(), 0.8);
    path.until_push();
    assert_close(path.alpha(), 17.0 / 16.0);

    let mut path = with("recovery_gain", false).cruise(1e6, 100.0);
    path.until_push();
    assert_eq!(path.era(1e6, 100.0), State::Recovery);
    assert_close(path.alpha(), 0.5);
}

#[test]
fn a_count_of_eras_sets_the_time_to_the_next_push() {
    assert_eq!(with("cruising_eras", false).cruise(1e6, 100.0).until_push(), 1);
}

#[test]
fn the_greatest_beta_bounds_a_cut_for_delay() {
    let mut path = with("max_beta", true).cruise(1e6, 100.0);
    path.sample(1e6, 500.0);
    assert_close(path.c4.nominal_rate(), 0.25e6);
}

#[test]
fn each_change_of_state_has_its_cause() {
    let mut path = Path::of(Variant::DRAFT);
    assert_eq!(path.c4.cause(), Cause::Start);
    while path.era(1e6, 100.0) == State::Initial {}
    assert_eq!(path.c4.cause(), Cause::NoGrowth);

    let after = |event: fn(&mut Path)| {
        let mut path = Path::cruising(Variant::DRAFT, 1e7, 100.0);
        assert_eq!(path.c4.cause(), Cause::EraEnd);
        event(&mut path);
        (path.c4.state(), path.c4.cause())
    };
    assert_eq!(after(|path| path.sample(1e7, 200.0)), (State::Recovery, Cause::Delay));
    assert_eq!(after(|path| path.c4.on_lost(path.next, LossCause::Gap)), (State::Recovery, Cause::Loss));
    assert_eq!(after(|path| path.c4.on_ecn(path.next, 1, 0)), (State::Recovery, Cause::Ecn));
    let three_pushes = |path: &mut Path| {
        for _ in 0..3 {
            path.push(1.25);
        }
    };
    assert_eq!(after(three_pushes), (State::Initial, Cause::Growth));
}
