//! Parsing a netem line.

use super::words::{Outcome, Words, rate, share, size, slot_time, time};
use crate::reader::choice::suggest;
use crate::units::{Fraction, Rate};

/// The options of netem that can be honoured.
const WORDS: [&str; 10] =
    ["delay", "distribution", "loss", "duplicate", "corrupt", "reorder", "gap", "rate", "slot", "limit"];

/// The words of tc's parser, in the order in which it tries them. It takes any start of a word for the first such word.
const TC_WORDS: [&str; 14] = [
    "limit",
    "latency",
    "delay",
    "loss",
    "drop",
    "ecn",
    "reorder",
    "corrupt",
    "gap",
    "duplicate",
    "distribution",
    "rate",
    "slot",
    "seed",
];

/// netem's own default limit, in packets.
pub(super) const DEFAULT_LIMIT: u32 = 1000;
/// The most bytes in a line.
const LONGEST_LINE: usize = 10_000;

/// The options of a netem line. Times are in nanoseconds, shares are fractions, and the rate is in bits a second.
#[derive(Clone, Default)]
pub(super) struct Line {
    pub delay: Option<f64>,
    pub jitter: f64,
    /// Whether the jitter is normal rather than uniform.
    pub normal: bool,
    /// The value of the link key `loss`, as TOML.
    pub loss: Option<String>,
    pub duplicate: Option<f64>,
    pub corrupt: Option<f64>,
    /// The share that is sent at once.
    pub reorder: Option<f64>,
    pub rate: Option<f64>,
    pub overhead: Option<i32>,
    pub slot: Option<f64>,
    pub limit: Option<u32>,
    /// Whether the line names the loopback interface.
    pub is_loopback: bool,
    pub warnings: Vec<String>,
}

impl Line {
    pub fn parse(text: &str) -> Outcome<Self> {
        if text.len() > LONGEST_LINE {
            return Err(format!("the line is over the limit of {LONGEST_LINE} bytes"));
        }
        let text = text.replace("\\\n", " ").to_lowercase();
        let all: Vec<&str> =
            text.lines().flat_map(|line| line.split_whitespace().take_while(|word| !word.starts_with('#'))).collect();
        let mut words = Words::new(netem_options(&all)?);
        let is_loopback = all.windows(2).any(|pair| pair == ["dev", "lo"]);
        let mut line = Self { is_loopback, ..Self::default() };
        let mut seen = Vec::new();
        while let Some(word) = words.next_word() {
            let whole_word = TC_WORDS.into_iter().find(|known| known.starts_with(word));
            // A lone s after a number is likelier to be its unit.
            let word = if word == "s" { word } else { whole_word.unwrap_or(word) };
            let word = match word {
                "latency" => "delay",
                "drop" => "loss",
                other => other,
            };
            if seen.contains(&word) {
                return Err(format!("\"{word}\" is there twice"));
            }
            seen.push(word);
            line.take(word, &mut words)?;
        }
        if WORDS.iter().any(|word| seen.contains(word)) { Ok(line) } else { Err("the line sets nothing".to_owned()) }
    }

    /// Reads the option `word`, and takes its values from `words`.
    fn take(&mut self, word: &str, words: &mut Words<'_>) -> Outcome<()> {
        match word {
            "root" => {}
            _ if word.ends_with(':') => {}
            "dev" | "parent" | "refcnt" => {
                words.next_word();
            }
            "delay" => {
                self.warn_of_bare_time(words);
                self.delay = Some(words.required(word, time)?);
                self.warn_of_bare_time(words);
                self.jitter = words.optional(time)?.unwrap_or(0.0);
                words.no_correlation(word)?;
            }
            "distribution" => match words.next_word().unwrap_or_default() {
                name @ ("normal" | "uniform") => self.normal = name == "normal",
                other => {
                    return Err(format!(
                        "\"distribution {other}\" cannot be honoured; normal and uniform can, and the link's \
                         jitter = {{ model = \"wifi\", mean = \"7ms\" }} has a long tail"
                    ));
                }
            },
            "loss" => self.loss = Some(Self::loss(words)?),
            "duplicate" => self.duplicate = Some(words.share(word)?),
            "corrupt" => self.corrupt = Some(words.share(word)?),
            "reorder" => self.reorder = Some(words.share(word)?).filter(|&share| share > 0.0),
            "gap" if matches!(words.whole::<u32>()?, Some(0 | 1)) => {}
            "rate" => self.take_rate(words)?,
            "slot" => {
                let least =
                    words.optional(slot_time)?.ok_or("\"slot distribution\" cannot be honoured; one fixed time can")?;
                if words.optional(slot_time)?.is_some_and(|most| most != least) {
                    return Err("a \"slot\" between two times cannot be honoured; one fixed time can".to_owned());
                }
                self.slot = Some(least);
            }
            "limit" => self.limit = Some(words.required(word, size)?),
            "seed" => {
                let seed: u64 = words.whole()?.ok_or("\"seed\" needs a number after it")?;
                self.warnings.push(format!(
                    "\"seed {seed}\" is left out; the experiment's own key, as in seed = {seed}, makes a run repeatable"
                ));
            }
            "gap" => {
                let instead = "the link's reorder = { share = \"20%\", delay = \"5ms\" } reorders at random";
                return Err(format!("a \"gap\" above 1 cannot be honoured; {instead}"));
            }
            "ecn" => {
                let instead = "to mark packets, give the link a queue = { kind = \"red\", ecn = true }";
                return Err(format!("\"ecn\" cannot be honoured; {instead}"));
            }
            "packets" | "bytes" => {
                let instead = "the link's \"rate\" limits what its \"aggregation\" sends in each batch";
                return Err(format!("\"{word}\" cannot be honoured; {instead}"));
            }
            _ if [time, rate, share].iter().any(|parse| parse(&format!("1{word}")).is_ok()) => {
                return Err(format!("the unit \"{word}\" must follow its number without a space, as tc requires"));
            }
            _ => return Err(format!("\"{word}\" is unknown; {}", suggest(word, &WORDS))),
        }
        Ok(())
    }

    /// Warns if the next word is a time without a unit, which versions of tc read differently.
    fn warn_of_bare_time(&mut self, words: &mut Words<'_>) {
        let word = words.peek().unwrap_or_default();
        if word.parse::<f64>().is_ok_and(|number| number != 0.0) {
            self.warnings.push(format!(
                "the time {word} has no unit. It is read as microseconds, as older versions of tc read it, but newer \
                 ones read nanoseconds; write {word}us or {word}ns"
            ));
        }
    }

    fn loss(words: &mut Words<'_>) -> Outcome<String> {
        match words.next_among(&["random", "gemodel", "state"]) {
            Some("state") => Err("\"loss state\" cannot be honoured; random and gemodel can".to_owned()),
            Some("gemodel") => {
                // tc shows each with its name, and takes them without.
                let mut next = |name: &str| {
                    words.next_among(&[name]);
                    words.optional(share)
                };
                let p = next("p")?.ok_or("\"gemodel\" needs a number after it")?;
                let r = Fraction(next("r")?.unwrap_or(1.0 - p));
                let bad = Fraction(next("1-h")?.unwrap_or(1.0));
                let good = Fraction(next("1-k")?.unwrap_or(0.0));
                Ok(format!("{{ p = '{}', r = '{r}', bad_loss = '{bad}', good_loss = '{good}' }}", Fraction(p)))
            }
            _ => Ok(format!("'{}'", Fraction(words.share("loss")?))),
        }
    }

    fn take_rate(&mut self, words: &mut Words<'_>) -> Outcome<()> {
        let written = words.peek().unwrap_or_default();
        let bits = words.required("rate", rate)?;
        if written.ends_with("bps") {
            self.warnings.push(format!("to tc, {written} is in bytes a second, so the rate is {}", Rate(bits as u64)));
        }
        // To netem, a rate of 0 is none.
        self.rate = Some(bits).filter(|&bits| bits > 0.0);
        words.next_among(&["packetoverhead"]);
        self.overhead = words.whole()?;
        match words.whole::<i64>()? {
            Some(1..) => Err("the cell size after \"rate\" cannot be honoured; the link's \"overhead\" adds a fixed size to each packet".to_owned()),
            _ => Ok(()),
        }
    }
}

/// The words after `netem`, or all of them if that word is absent.
///
/// The rest of tc's command, or of what it shows, may come first.
fn netem_options<'a>(all: &'a [&'a str]) -> Outcome<&'a [&'a str]> {
    let count = |name: &str| all.iter().filter(|word| **word == name).count();
    if count("qdisc") > 1 || count("netem") > 1 {
        let cause =
            "this has more than one qdisc; keep netem's line, and give the other values with the link's own keys";
        return Err(cause.to_owned());
    }
    if all.contains(&"qdisc") && !all.contains(&"netem") {
        let cause = "this line configures another qdisc; give its values with the link's own keys, such as rate, \
                     burst and queue";
        return Err(cause.to_owned());
    }
    let start = all.iter().position(|word| *word == "netem").map_or(0, |at| at + 1);
    if let Some(word) = all[..start].iter().find(|word| WORDS.contains(word)) {
        return Err(format!("\"{word}\" must come after \"netem\""));
    }
    Ok(&all[start..])
}
