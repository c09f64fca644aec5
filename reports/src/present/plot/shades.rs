//! The colours of a controller's states.

use plotters::style::RGBColor;

use super::palette::{colour, tint};

/// The colour of a state's bands.
#[derive(PartialEq)]
struct Shade {
    /// Its place in the palette.
    colour: usize,
    strength: f64,
    /// The states that always have this shade.
    states: &'static [&'static str],
}

const SHADES: [Shade; 9] = [
    Shade { colour: 4, strength: 0.35, states: &["initial", "slow_start", "startup"] },
    Shade { colour: 5, strength: 0.12, states: &["cruising", "congestion_avoidance", "probe_bw", "probe_bw_cruise"] },
    Shade { colour: 2, strength: 0.35, states: &["pushing", "probe_bw_up"] },
    Shade { colour: 3, strength: 0.4, states: &["recovery"] },
    Shade { colour: 0, strength: 0.25, states: &["probe_bw_down"] },
    Shade { colour: 1, strength: 0.25, states: &["resuming", "drain"] },
    Shade { colour: 6, strength: 0.3, states: &["probe_rtt"] },
    Shade { colour: 7, strength: 0.4, states: &["probing", "probe_bw_refill"] },
    Shade { colour: 1, strength: 0.55, states: &["timeout"] },
];

/// A shade for each state: its own if it has one, or else one that no other state has.
pub fn shades(states: &[String]) -> Vec<RGBColor> {
    let own = |state: &String| SHADES.iter().find(|shade| shade.states.contains(&state.as_str()));
    let free = SHADES.iter().filter(|&shade| states.iter().all(|state| own(state) != Some(shade)));
    // With none free, a shade that is used twice is better than a state that is not drawn.
    let mut spare = free.chain(&SHADES).cycle();
    let chosen = states.iter().filter_map(|state| own(state).or_else(|| spare.next()));
    chosen.map(|shade| tint(colour(shade.colour), shade.strength)).collect()
}
