//! The state and the values of the flows with any controller other than C4.

use anyhow::Result;

use crate::present::plot::case_data::CaseData;
use crate::present::plot::figure::Figure;
use crate::present::plot::traces::Traces;
use crate::store::rows::ControllerSample;

pub const NAME: &str = "controller";

pub fn figure(data: &CaseData<'_>) -> Result<Option<Figure>> {
    let mut traces = Traces::new(data, |cc| cc != "c4");
    data.samples(|sample: ControllerSample| {
        traces.add(&sample.flow, sample.time_s, sample.state.as_deref(), &sample.name, sample.value);
    })?;
    traces.figure("Controllers' states and values")
}
