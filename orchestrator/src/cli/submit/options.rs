//! Sharing the user's options for `sbatch` out between the job array and the merge.

use anyhow::Result;

use crate::error::bad_input;

#[derive(Debug, PartialEq, Eq)]
pub struct SbatchOptions {
    pub for_array: Vec<String>,
    pub for_merge: Vec<String>,
}

impl SbatchOptions {
    /// Only the array gets a throttle or a dependency, so that one merge follows it. Both jobs get all else.
    pub fn split(words: &[String], shards: u64) -> Result<Self> {
        let mut array = format!("--array=1-{shards}");
        let mut for_array = Vec::new();
        let mut for_merge = Vec::new();
        let mut words = words.iter();
        while let Some(word) = words.next() {
            if let Some(value) = value_of(word, "--array", "-a", &mut words) {
                array = array_option(value, shards)?;
            } else if let Some(value) = value_of(word, "--dependency", "-d", &mut words) {
                for_array.push(format!("--dependency={value}"));
            } else {
                for_array.push(word.clone());
                for_merge.push(word.clone());
            }
        }
        for_array.insert(0, array);
        Ok(Self { for_array, for_merge })
    }
}

/// The value of the option with these names, if `word` is that option. The value may be the next of the `later` words.
fn value_of<'a>(
    word: &'a str,
    long: &str,
    short: &str,
    later: &mut impl Iterator<Item = &'a String>,
) -> Option<&'a str> {
    if word == long || word == short {
        return Some(later.next().map_or("", String::as_str));
    }
    word.strip_prefix(&format!("{long}=")).or(word.strip_prefix(short))
}

/// The option for an array of every shard, with the throttle of the user's `value`.
fn array_option(value: &str, shards: u64) -> Result<String> {
    let all = format!("1-{shards}");
    let (range, throttle) = value.split_at(value.find('%').unwrap_or(value.len()));
    if !range.is_empty() && range != all {
        return Err(bad_input(format!(
            "--sbatch=--array={value}: the array is {all}, with one job for each shard; choose their number with --shards, and how many run at once as in --sbatch=--array=%4"
        )));
    }
    Ok(format!("--array={all}{throttle}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(words: &str) -> Result<SbatchOptions> {
        SbatchOptions::split(&shlex::split(words).unwrap(), 16)
    }

    #[test]
    fn a_throttle_and_a_dependency_apply_to_the_array_alone() {
        for words in [
            "--array=1-16%4 --dependency=afterok:7 --time=30",
            "-a%4 -dafterok:7 --time=30",
            "--array 1-16%4 -d afterok:7 --time=30",
        ] {
            let options = split(words).unwrap();
            assert_eq!(options.for_array, ["--array=1-16%4", "--dependency=afterok:7", "--time=30"]);
            assert_eq!(options.for_merge, ["--time=30"]);
        }
        assert_eq!(split("").unwrap().for_array, ["--array=1-16"]);
    }

    #[test]
    fn an_array_that_would_leave_shards_out_is_refused() {
        assert!(split("--array=1-8%4").unwrap_err().to_string().contains("the array is 1-16"));
    }
}
