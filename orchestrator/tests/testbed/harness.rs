//! Running `testbed` in a scratch folder, and reading what it wrote.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::{PoisonError, RwLock};

use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_testbed");

/// A test in real time has the machine to itself. Those in virtual time share it.
static MACHINE: RwLock<()> = RwLock::new(());

thread_local! {
    /// Whether this test's last run was live, and had an invalid trial while a hypervisor took over 1%
    /// of the CPU. That is measured here, so that no fault of the product's judge can pass for it.
    static DISTURBED: Cell<bool> = const { Cell::new(false) };
}

/// Insists on something that a disturbed trial need not show.
#[track_caller]
pub fn assert_unless_disturbed(holds: bool, failure: &str) {
    match holds {
        true => {}
        false if DISTURBED.get() => skip(&format!("the hypervisor took over 1% of the CPU, and {failure}")),
        false => panic!("{failure}"),
    }
}

macro_rules! guest_tests {
    ($(fn $name:ident() $body:block)*) => {$(
        #[test]
        #[ignore = "needs the guest kernels: make test-guest"]
        fn $name() $body
    )*};
}
pub(crate) use guest_tests;

/// The flags that boot one of Debian's own kernels, as `make test-guest` has unpacked them.
pub fn stock_kernel(version: &str) -> String {
    let folder = std::env::var("TESTBED_STOCK_KERNELS").expect("make test-guest sets TESTBED_STOCK_KERNELS");
    format!("--kernel '{folder}/{version}/vmlinuz' --modules '{folder}/{version}'")
}

/// Where a test's trials run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum On {
    Live,
    Sim,
    /// The guest engine, with this kind of link.
    Guest(&'static str),
}

pub struct Lab {
    dir: TempDir,
    on: On,
    runs: Cell<u32>,
    /// The value of `TESTBED_STALLS`.
    pub stalls: &'static str,
    _turn: Box<dyn std::any::Any>,
}

impl Lab {
    pub fn new(on: On) -> Self {
        let turn: Box<dyn std::any::Any> = match on {
            On::Live => Box::new(MACHINE.write().unwrap_or_else(PoisonError::into_inner)),
            _ => Box::new(MACHINE.read().unwrap_or_else(PoisonError::into_inner)),
        };
        DISTURBED.set(false);
        Self { dir: TempDir::new().unwrap(), on, runs: 0.into(), stalls: "", _turn: turn }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// `testbed` with these words as its arguments, in the scratch folder.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(shlex::split(words).unwrap()).current_dir(self.dir.path()).env_remove("SUDO_UID");
        command.env("TESTBED_STALLS", self.stalls);
        command
    }

    pub fn spawn(&self, words: &str) -> Child {
        self.command(words).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub fn call(&self, words: &str) -> Said {
        self.command(words).output().unwrap().into()
    }

    /// Runs an experiment on this lab's engine, and insists that it exits with 0 and that its trials are valid.
    #[track_caller]
    pub fn run(&self, experiment: &str, flags: &str) -> Folder {
        self.write("test.toml", experiment);
        self.run_named(&format!("test.toml {flags}"))
    }

    #[track_caller]
    pub fn run_named(&self, words: &str) -> Folder {
        let before = processor_ticks();
        let mut out = self.run_any(words);
        // A live trial that the host disturbed says nothing of the product, so it gets more chances,
        // unless the hypervisor is taking so much that they would all be the same.
        if self.on == On::Live && out.has_invalid_trial() && stolen_since(before) < 0.05 {
            out = self.run_any(&format!("{words} --retries 4"));
        }
        for trial in out.table("trials") {
            assert_unless_disturbed(
                trial.text("valid") == "true",
                &format!("a trial is invalid: {}", trial.text("problem")),
            );
        }
        out
    }

    /// The same, but its trials may be invalid.
    #[track_caller]
    pub fn run_any(&self, words: &str) -> Folder {
        let engine = match self.on {
            On::Live => String::new(),
            On::Sim => "--engine sim".to_owned(),
            On::Guest(links) => format!("--engine guest --links {links}"),
        };
        let out = format!("out{}", self.runs.replace(self.runs.get() + 1));
        let before = processor_ticks();
        let said = self.call(&format!("run {words} {engine} --out {out}"));
        // Shown if the test fails.
        println!("{}", said.text);
        said.expect(0, "Results are in");
        let out = Folder(self.path(&out));
        DISTURBED.set(self.on == On::Live && stolen_since(before) > 0.01 && out.has_invalid_trial());
        out
    }
}

/// All ticks of all cores so far, and those that a hypervisor took.
fn processor_ticks() -> [u64; 2] {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<u64> = stat.split_whitespace().skip(1).take(8).map(|word| word.parse().unwrap()).collect();
    [ticks.iter().sum(), ticks[7]]
}

/// The share of the ticks since then that a hypervisor took.
fn stolen_since(before: [u64; 2]) -> f64 {
    let after = processor_ticks();
    (after[1] - before[1]) as f64 / (after[0] - before[0]).max(1) as f64
}

/// Says what a test leaves out, and why. The test runner would hide the output of `eprintln!`.
pub fn skip(what: &str) {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    std::io::stderr().write_all(format!("SKIPPED in {test}: {what}\n").as_bytes()).unwrap();
}

/// How a command ended.
pub struct Said {
    pub status: Option<i32>,
    pub stdout: String,
    /// Standard error, then standard output.
    pub text: String,
}

impl From<Output> for Said {
    fn from(output: Output) -> Self {
        let stdout = String::from_utf8_lossy(&output.stdout).into_owned();
        Self {
            status: output.status.code(),
            text: format!("{}{stdout}", String::from_utf8_lossy(&output.stderr)),
            stdout,
        }
    }
}

impl Said {
    #[track_caller]
    pub fn expect(&self, status: i32, words: &str) -> &Self {
        assert!(
            self.status == Some(status) && self.text.contains(words),
            "expected status {status} and {words:?}, got {:?}:\n{}",
            self.status,
            self.text
        );
        self
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row(HashMap<String, String>);

impl Row {
    /// Whether it has every column of `other`, with the same value.
    pub fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|(column, value)| self.0.get(column) == Some(value))
    }

    #[track_caller]
    pub fn text(&self, column: &str) -> &str {
        self.0.get(column).unwrap_or_else(|| panic!("no column {column} in {self:?}"))
    }

    #[track_caller]
    pub fn get(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap_or_else(|_| panic!("{column} is not a number in {self:?}"))
    }

    #[track_caller]
    pub fn assert(&self, column: &str, range: impl RangeBounds<f64> + std::fmt::Debug) -> &Self {
        let value = self.get(column);
        assert_unless_disturbed(
            range.contains(&value),
            &format!("{column} is {value}, outside {range:?}, in {self:?}"),
        );
        self
    }
}

#[track_caller]
pub fn assert_in(what: &str, value: f64, range: impl RangeBounds<f64> + std::fmt::Debug) {
    assert_unless_disturbed(range.contains(&value), &format!("{what} is {value}, outside {range:?}"));
}

pub fn read_csv(path: &Path) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    reader.deserialize().map(|row| Row(row.unwrap())).collect()
}

/// A result folder.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn table(&self, name: &str) -> Vec<Row> {
        read_csv(&self.0.join(format!("{name}.csv")))
    }

    fn has_invalid_trial(&self) -> bool {
        self.table("trials").iter().any(|trial| trial.text("valid") != "true")
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.join(name)).unwrap()
    }

    /// The HTML report.
    pub fn page(&self) -> String {
        String::from_utf8(self.bytes("report.html")).unwrap()
    }

    pub fn flow(&self, name: &str) -> Row {
        self.table("flows").into_iter().find(|row| row.text("flow") == name).unwrap()
    }

    /// The forward direction of the first link, in the first trial.
    pub fn link(&self) -> Row {
        self.table("links").remove(0)
    }

    /// The forward directions of all links and trials.
    pub fn forward_links(&self) -> Vec<Row> {
        self.table("links").into_iter().filter(|row| row.text("direction") == "forward").collect()
    }

    pub fn trial(&self) -> Row {
        self.table("trials").remove(0)
    }

    /// The first trial's samples in `file` from `from` seconds on, for one flow or one direction.
    pub fn samples(&self, case: &str, file: &str, subject: &str, from: f64) -> Vec<Row> {
        let key = if file == "links" { "direction" } else { "flow" };
        self.table(&format!("samples/{case}/1/{file}"))
            .into_iter()
            .filter(|row| row.text(key) == subject && row.get("time_s") > from)
            .collect()
    }
}

pub fn sum(rows: &[Row], column: &str) -> f64 {
    rows.iter().map(|row| row.get(column)).sum()
}

pub fn mean(rows: &[Row], column: &str) -> f64 {
    sum(rows, column) / rows.len() as f64
}

/// Of the cells that are not empty.
pub fn median(rows: &[Row], column: &str) -> f64 {
    let mut values: Vec<f64> = rows.iter().filter_map(|row| row.text(column).parse().ok()).collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// A dumbbell experiment. Keys are separated by `;`.
pub fn dumbbell(seconds: f64, link: &str, flows: &[&str]) -> String {
    let flows: String = flows.iter().map(|keys| format!("[[flow]]\n{keys}\n")).collect();
    format!("duration = '{seconds}s'\n[bottleneck]\n{link}\n{flows}").replace("; ", "\n")
}
