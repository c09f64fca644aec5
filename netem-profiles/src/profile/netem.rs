//! A line of tc-netem(8), turned into link keys.

use std::iter::Peekable;
use std::slice::Iter;

use crate::document::{FromNode, Node, Result, Value, suggest};
use crate::units::{self, Fraction};

const WORDS: [&str; 10] =
    ["delay", "distribution", "loss", "duplicate", "corrupt", "reorder", "gap", "rate", "slot", "limit"];
/// netem's own, in packets.
const DEFAULT_LIMIT: u32 = 1000;

/// An error is a cause, without a place.
type Outcome<T> = std::result::Result<T, String>;

/// Times are in nanoseconds, shares are fractions, and the rate is in bits a second.
#[derive(Default)]
struct Line {
    delay: Option<f64>,
    jitter: f64,
    normal: bool,
    /// As the value of our key.
    loss: Option<String>,
    duplicate: Option<f64>,
    corrupt: Option<f64>,
    /// The share that is sent at once.
    reorder: Option<f64>,
    rate: Option<f64>,
    overhead: Option<i32>,
    slot: Option<f64>,
    limit: Option<u32>,
    warnings: Vec<String>,
}

struct Words<'a>(Peekable<Iter<'a, &'a str>>);

fn scaled(word: &str, what: &str, scale: impl Fn(&str) -> Option<f64>) -> Outcome<f64> {
    let (number, unit) = units::split(word)?;
    scale(&unit.to_lowercase())
        .map(|scale| number * scale)
        .ok_or_else(|| format!("\"{word}\" is not {what} that tc knows"))
}

fn time(word: &str) -> Outcome<f64> {
    scaled(word, "a time", |unit| match unit {
        "s" | "sec" | "secs" => Some(1e9),
        "ms" | "msec" | "msecs" => Some(1e6),
        "" | "us" | "usec" | "usecs" => Some(1e3),
        "ns" | "nsec" | "nsecs" => Some(1.0),
        _ => None,
    })
}

/// tc takes a bare one for nanoseconds, against its manual.
fn slot_time(word: &str) -> Outcome<f64> {
    match word.parse::<f64>() {
        Ok(number) if number != 0.0 => Err(format!("the time \"{word}\" after \"slot\" needs its unit")),
        _ => time(word),
    }
}

fn share(word: &str) -> Outcome<f64> {
    let share = scaled(word, "a percentage", |unit| ["", "%"].contains(&unit).then_some(0.01))?;
    if share <= 1.0 { Ok(share) } else { Err(format!("\"{word}\" is over 100%")) }
}

fn rate(word: &str) -> Outcome<f64> {
    scaled(word, "a rate", |unit| {
        let (prefix, bits) = unit
            .strip_suffix("bps")
            .map(|prefix| (prefix, 8.0))
            .or(unit.strip_suffix("bit").map(|prefix| (prefix, 1.0)))
            .or(unit.is_empty().then_some(("", 1.0)))?;
        let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix.trim_end_matches('i'))?;
        Some(bits * if prefix.ends_with('i') { 1024f64 } else { 1000.0 }.powi(power as i32))
    })
}

impl<'a> Words<'a> {
    fn optional<T>(&mut self, parse: impl Fn(&str) -> Outcome<T>) -> Outcome<Option<T>> {
        self.0
            .next_if(|word| word.starts_with(|c: char| c.is_ascii_digit() || "-.".contains(c)))
            .map(|word| parse(word))
            .transpose()
    }

    fn required<T>(&mut self, after: &str, parse: impl Fn(&str) -> Outcome<T>) -> Outcome<T> {
        self.optional(parse)?.ok_or_else(|| format!("\"{after}\" needs a number after it"))
    }

    fn no_correlation(&mut self, of: &str) -> Outcome<()> {
        match self.optional(share)?.filter(|&correlation| correlation > 0.0) {
            Some(correlation) => {
                let instead = if of == "loss" { "; for bursts of loss, use gemodel" } else { "" };
                Err(format!("the correlation of {} after \"{of}\" cannot be honoured{instead}", Fraction(correlation)))
            }
            None => Ok(()),
        }
    }

    fn share(&mut self, of: &str) -> Outcome<f64> {
        let share = self.required(of, share)?;
        self.no_correlation(of).map(|()| share)
    }

    fn whole<T: std::str::FromStr>(&mut self) -> Outcome<Option<T>> {
        self.optional(|word| word.parse().map_err(|_| format!("\"{word}\" is not a whole number")))
    }
}

impl Line {
    fn parse(text: &str) -> Outcome<Self> {
        let text = text.replace("\\\n", " ").to_lowercase();
        let all: Vec<&str> =
            text.lines().flat_map(|line| line.split_whitespace().take_while(|word| !word.starts_with('#'))).collect();
        if ["qdisc", "netem"].iter().any(|name| all.iter().filter(|word| *word == name).count() > 1) {
            return Err(
                "this has more than one qdisc; keep netem's line, and give the other values with the link's own keys"
                    .to_owned(),
            );
        }
        if all.contains(&"qdisc") && !all.contains(&"netem") {
            return Err("this line is of another qdisc; give its values with the link's own keys, such as rate, burst and queue".to_owned());
        }
        // The rest of tc's command, or of what it shows, may come first.
        let start = all.iter().position(|word| *word == "netem").map_or(0, |at| at + 1);
        if let Some(word) = all[..start].iter().find(|word| WORDS.contains(word)) {
            return Err(format!("\"{word}\" must come after \"netem\""));
        }
        let (mut words, mut line, mut seen) = (Words(all[start..].iter().peekable()), Self::default(), Vec::new());
        while let Some(&word) = words.0.next() {
            let word = [("latency", "delay"), ("drop", "loss")]
                .iter()
                .find(|(other, _)| *other == word)
                .map_or(word, |known| known.1);
            if seen.contains(&word) {
                return Err(format!("\"{word}\" is there twice"));
            }
            seen.push(word);
            line.take(word, &mut words)?;
        }
        if WORDS.iter().any(|word| seen.contains(word)) { Ok(line) } else { Err("the line sets nothing".to_owned()) }
    }

    fn take(&mut self, word: &str, words: &mut Words<'_>) -> Outcome<()> {
        match word {
            "root" => {}
            _ if word.ends_with(':') => {}
            "dev" | "parent" | "refcnt" => drop(words.0.next()),
            "delay" => {
                self.delay = Some(words.required(word, time)?);
                self.jitter = words.optional(time)?.unwrap_or(0.0);
                words.no_correlation(word)?;
            }
            "distribution" => match words.0.next().copied().unwrap_or_default() {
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
        match words.0.next_if(|word| ["random", "gemodel", "state"].contains(word)).copied() {
            Some("state") => Err("\"loss state\" cannot be honoured; random and gemodel can".to_owned()),
            Some("gemodel") => {
                // tc shows each with its name, and takes them without.
                let mut next = |name: &str| {
                    words.0.next_if(|word| **word == name);
                    words.optional(share)
                };
                let p = next("p")?.ok_or("\"gemodel\" needs a number after it")?;
                let rest = [next("r")?.unwrap_or(1.0 - p), next("1-h")?.unwrap_or(1.0), next("1-k")?.unwrap_or(0.0)];
                let [r, bad, good] = rest.map(Fraction);
                Ok(format!("{{ p = '{}', r = '{r}', bad_loss = '{bad}', good_loss = '{good}' }}", Fraction(p)))
            }
            _ => Ok(format!("'{}'", Fraction(words.share("loss")?))),
        }
    }

    fn take_rate(&mut self, words: &mut Words<'_>) -> Outcome<()> {
        let written = words.0.peek().map_or("", |word| word);
        let bits = words.required("rate", rate)?;
        if written.ends_with("bps") {
            self.warnings
                .push(format!("to tc, {written} is in bytes a second, so the rate is {}", crate::Rate(bits as u64)));
        }
        // To netem, a rate of 0 is none.
        self.rate = Some(bits).filter(|&bits| bits > 0.0);
        words.0.next_if(|word| **word == "packetoverhead");
        self.overhead = words.whole()?;
        match words.whole::<i64>()? {
            Some(1..) => Err("the cell size after \"rate\" cannot be honoured".to_owned()),
            _ => Ok(()),
        }
    }

    /// Each of our keys, with its value as TOML.
    fn keys(&mut self, has_buffer: bool) -> Outcome<Vec<(&'static str, String)>> {
        let (nanos, percent) = (|time: f64| format!("'{time:.0}ns'"), |share: f64| format!("'{}'", Fraction(share)));
        let mut keys = Vec::new();
        match (self.reorder, self.delay.filter(|&delay| delay > 0.0)) {
            (Some(_), None) => return Err("\"reorder\" needs a delay".to_owned()),
            (Some(_), _) if self.jitter > 0.0 || self.rate.is_some() || self.slot.is_some() => {
                return Err(
                    "\"reorder\" cannot be honoured beside jitter, \"rate\" or \"slot\"; use the link's own keys"
                        .to_owned(),
                );
            }
            // netem sends that share at once, and delays the rest.
            (Some(early), Some(delay)) => keys.extend([
                ("delay", nanos(0.0)),
                ("reorder", format!("{{ share = {}, delay = {} }}", percent(1.0 - early), nanos(delay))),
            ]),
            (None, _) => keys.extend(self.delay.map(|delay| ("delay", nanos(delay)))),
        }
        if self.jitter > 0.0 {
            let normal = format!("{{ model = 'normal', stddev = {} }}", nanos(self.jitter));
            // Only a rate keeps netem's packets in order.
            keys.extend([
                ("jitter", if self.normal { normal } else { nanos(self.jitter) }),
                ("reorder", self.rate.is_none().to_string()),
            ]);
        }
        keys.extend(self.loss.take().map(|loss| ("loss", loss)));
        keys.extend(self.duplicate.map(|share| ("duplicate", percent(share))));
        keys.extend(self.corrupt.map(|share| ("corrupt", percent(share))));
        keys.extend(self.slot.map(|time| ("aggregation", nanos(time))));
        keys.extend(self.overhead.map(|bytes| ("overhead", bytes.to_string())));
        keys.extend(self.rate.map(|bits| ("rate", format!("'{bits:.0}bit'"))));
        let limit = self.limit.or((!has_buffer).then_some(DEFAULT_LIMIT));
        keys.extend(limit.filter(|_| self.rate.is_some()).map(|packets| ("buffer", format!("'{packets}p'"))));
        self.warnings.extend(self.limit.filter(|_| self.delay.is_some() || self.rate.is_none()).map(|limit| match self.rate {
            Some(_) => format!("\"limit {limit}\" is the buffer; unlike in netem, packets that are being delayed do not count against it"),
            None => format!("\"limit {limit}\" has no effect without a rate in the line, since no packet is dropped for being delayed"),
        }));
        Ok(keys)
    }
}

/// A direction's keys, with those that its `netem` stands for in place of that. It may replace the
/// `shared` ones, which then hold for the other direction only.
pub(super) fn expand(own: &Node, shared: &[&str], has_buffer: bool, warnings: &mut Vec<String>) -> Result<Node> {
    let mut keys = own.clone();
    let Some(node) = keys.remove("netem") else { return Ok(keys) };
    let refuse = |cause: String| node.error(format!("netem: {cause}"));
    let text = String::from_node(&node).map_err(|error| refuse(error.message))?;
    let mut line = Line::parse(&text).map_err(refuse)?;
    for (key, value) in line.keys(has_buffer).map_err(refuse)? {
        let rivals = if key == "delay" { &["delay", "rtt"][..] } else { std::slice::from_ref(&key) };
        for rival in rivals.iter().filter(|rival| keys.remove(rival).is_some()) {
            if !shared.contains(rival) {
                return Err(refuse(format!("both this line and the key \"{rival}\" set the {key}; keep one")));
            }
            warnings.push(format!(
                "the netem line sets the forward {key}, so \"{rival}\" holds for the reverse direction only"
            ));
        }
        if let Value::Table(entries) = &mut keys.value {
            entries.push((key.to_owned(), Node::from_argument(&value, &node.place)));
        }
    }
    warnings.extend(line.warnings.iter().map(|warning| format!("netem: {warning}")));
    Ok(keys)
}
