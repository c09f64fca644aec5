//! What a parent and its worker say to each other.

use std::io::{Read, Write};
use std::time::Duration;

use anyhow::{Result, bail};
use reports::store::Trial;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::facts::{Facts, Questions};
use crate::net::settings::Setting;
use crate::trial::{Job, Sample};

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    Facts(Questions),
    Trial(Box<Job>),
}

impl Request {
    pub fn module_parameters(&self) -> &[Setting] {
        match self {
            Self::Facts(questions) => &questions.module_parameters,
            Self::Trial(job) => &job.plan.module_parameters,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Facts(Facts),
    Trial(Box<Trial>),
}

impl Answer {
    const OF_ANOTHER_KIND: &str = "the worker answered another question";

    pub fn into_facts(self) -> Result<Facts> {
        let Self::Facts(facts) = self else { bail!(Self::OF_ANOTHER_KIND) };
        Ok(facts)
    }

    pub fn into_trial(self) -> Result<Trial> {
        let Self::Trial(trial) = self else { bail!(Self::OF_ANOTHER_KIND) };
        Ok(*trial)
    }
}

/// From the worker to its parent.
#[derive(Debug, Serialize, Deserialize)]
pub enum Message {
    Sample(Sample),
    Tick(Duration),
    Done(Result<Answer, String>),
}

pub fn send(out: &mut impl Write, message: &impl Serialize) -> Result<()> {
    let bytes = postcard::to_stdvec(message)?;
    out.write_all(&u32::try_from(bytes.len())?.to_le_bytes())?;
    Ok(out.write_all(&bytes)?)
}

pub fn receive<T: DeserializeOwned>(input: &mut impl Read) -> Result<T> {
    let mut length = [0; 4];
    input.read_exact(&mut length)?;
    let mut bytes = Vec::new();
    input.take(u32::from_le_bytes(length).into()).read_to_end(&mut bytes)?;
    Ok(postcard::from_bytes(&bytes)?)
}
