//! Parsing a netem line.

use super::words::{Outcome, Words, rate, share, slot_time, time};
use crate::reader::choice::suggest;
use crate::units::{Fraction, Rate};

/// The options of netem that can be honoured.
const WORDS: [&str; 10] =
    ["delay", "distribution", "loss", "duplicate", "corrupt", "reorder", "gap", "rate", "slot", "limit"];

/// The options of a netem line. Times are in nanoseconds, shares are fractions, and the rate is in bits a second.
#[derive(Default)]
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
    pub warnings: Vec<String>,
}

impl Line {
    pub fn parse(text: &str) -> Outcome<Self> {
        let text = text.replace("\\\n", " ").to_lowercase();
        let all: Vec<&str> =
            text.lines().flat_map(|line| line.split_whitespace().take_while(|word| !word.starts_with('#'))).collect();
        let mut words = Words::new(netem_options(&all)?);
        let mut line = Self::default();
        let mut seen = Vec::new();
        while let Some(word) = words.next_word() {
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
                self.delay = Some(words.required(word, time)?);
                self.jitter = words.optional(time)?.unwrap_or(0.0);
                words.no_correlation(word)?;
            }
            "distribution" => match words.next_word().unwrap_or_default() {
                name @ ("normal" | "uniform") => self.normal = name == "normal",
                other => return Err(format!("\"distribution {other}\" cannot be honoured; normal and uniform can")),
            },
            "loss" => self.loss = Some(Self::loss(words)?),
            "duplicate" => self.duplicate = Some(words.share(word)?),
            "corrupt" => self.corrupt = Some(words.share(word)?),
            "reorder" => self.reorder = Some(words.share(word)?).filter(|&share| share > 0.0),
            "gap" if words.whole::<u32>()? == Some(1) => {}
            "rate" => self.take_rate(words)?,
            "slot" => {
                let least =
                    words.optional(slot_time)?.ok_or("\"slot distribution\" cannot be honoured; one fixed time can")?;
                if words.optional(slot_time)?.is_some_and(|most| most != least) {
                    return Err("a \"slot\" between two times cannot be honoured; one fixed time can".to_owned());
                }
                self.slot = Some(least);
            }
            "limit" => self.limit = Some(words.whole()?.ok_or("\"limit\" needs a number after it")?),
            "seed" => return Err("\"seed\" cannot be honoured; remove it, and set the experiment's seed".to_owned()),
            "gap" | "ecn" | "packets" | "bytes" => return Err(format!("\"{word}\" cannot be honoured")),
            _ if [time, rate, share].iter().any(|parse| parse(&format!("1{word}")).is_ok()) => {
                return Err(format!("the unit \"{word}\" must follow its number without a space, as tc has it"));
            }
            _ => return Err(format!("\"{word}\" is unknown; {}", suggest(word, &WORDS))),
        }
        Ok(())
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
            Some(1..) => Err("the cell size after \"rate\" cannot be honoured".to_owned()),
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
        let cause =
            "this line is of another qdisc; give its values with the link's own keys, such as rate, burst and queue";
        return Err(cause.to_owned());
    }
    let start = all.iter().position(|word| *word == "netem").map_or(0, |at| at + 1);
    if let Some(word) = all[..start].iter().find(|word| WORDS.contains(word)) {
        return Err(format!("\"{word}\" must come after \"netem\""));
    }
    Ok(&all[start..])
}
