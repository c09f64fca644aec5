//! What a caller adds to the experiment files.

/// What the command line adds to the files.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The values of `--set`, each as `key=value`.
    pub overrides: Vec<String>,
    /// Whether QUIC is the default transport for every algorithm, as it is under `sim`.
    pub prefer_quic: bool,
    pub columns: Columns,
}

/// The columns of each result table that an expectation may bound.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub flows: Vec<&'static str>,
    pub links: Vec<&'static str>,
    pub media: Vec<&'static str>,
    pub trials: Vec<&'static str>,
}
