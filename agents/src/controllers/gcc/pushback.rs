//! libwebrtc's congestion window, which slows the encoder and never holds a packet back.
//!
//! `goog_cc` has this too, but on each tick it takes the window for the bytes in flight. So its own is turned off.

/// libwebrtc's encoder drops at most every second frame.
const LEAST_FACTOR: f64 = 0.5;

pub struct Pushback {
    /// In bytes. `None` until there has been feedback.
    pub window: Option<f64>,
    pub flight: f64,
    ratio: f64,
}

impl Default for Pushback {
    fn default() -> Self {
        Self { window: None, flight: 0.0, ratio: 1.0 }
    }
}

impl Pushback {
    /// Comes after each packet and each tick.
    pub fn step(&mut self) {
        let Some(window) = self.window else { return };
        let fill = self.flight / window;
        if fill > 1.5 {
            self.ratio *= 0.9;
        } else if fill > 1.0 {
            self.ratio *= 0.95;
        } else if fill < 0.1 {
            self.ratio = 1.0;
        } else {
            self.ratio = (self.ratio * 1.05).min(1.0);
        }
    }

    /// The share of the estimate that the encoder may use.
    pub fn factor(&self) -> f64 {
        self.ratio.max(LEAST_FACTOR)
    }
}
