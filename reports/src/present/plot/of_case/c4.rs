//! The state and the estimates of the flows with C4, whose samples have a file of their own.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::Figure;
use crate::present::plot::traces::Traces;
use crate::store::rows::{C4Sample, ControllerSample};

pub const NAME: &str = "c4";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut traces = Traces::new(data, |cc| cc == "c4");
    data.samples(|sample: C4Sample| {
        for (name, value) in [
            ("nominal_rate_mbps", sample.nominal_rate_mbps),
            (ControllerSample::RTT, sample.rtt_sample_ms),
            ("nominal_max_rtt_ms", sample.nominal_max_rtt_ms),
            ("probe_level", sample.probe_level as f64),
        ] {
            traces.add(&sample.flow, sample.time_s, Some(&sample.state), name, value);
        }
    })?;
    traces.figure("C4's state and estimates")
}
