//! What the checks found, printed as it comes.

use std::io;

use serde::Serialize;

use crate::exit::{Code, Outcome, Stop};
use crate::json::Object;
use crate::output::{Colours, DIM, GREEN, RED, YELLOW, escape, print_report};

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Skip,
    /// It works, but not for every client.
    Warn,
    Fail,
}

pub(super) struct Finding {
    verdict: Verdict,
    seen: String,
    /// What to change, line by line.
    fix: Vec<String>,
}

impl Finding {
    fn new(verdict: Verdict, seen: impl Into<String>) -> Self {
        let (seen, fix) = (seen.into(), Vec::new());
        Self { verdict, seen, fix }
    }

    pub(super) fn ok(seen: impl Into<String>) -> Self {
        Self::new(Verdict::Ok, seen)
    }

    pub(super) fn skip(why: impl Into<String>) -> Self {
        Self::new(Verdict::Skip, why)
    }

    pub(super) fn warn(seen: impl Into<String>) -> Self {
        Self::new(Verdict::Warn, seen)
    }

    pub(super) fn fail(seen: impl Into<String>) -> Self {
        Self::new(Verdict::Fail, seen)
    }

    pub(super) fn fix(mut self, line: impl Into<String>) -> Self {
        self.fix.push(line.into());
        self
    }

    pub(super) fn is_ok(&self) -> bool {
        self.verdict == Verdict::Ok
    }
}

pub(super) struct Report {
    is_json: bool,
    colours: Colours,
    is_broken: bool,
}

impl Report {
    pub(super) fn new(is_json: bool) -> Self {
        let (colours, is_broken) = (Colours::of_stdout(), false);
        Self {
            is_json,
            colours,
            is_broken,
        }
    }

    pub(super) fn add(&mut self, check: &str, finding: Finding) -> io::Result<()> {
        let Finding { verdict, seen, fix } = finding;
        self.is_broken |= verdict == Verdict::Fail;
        if self.is_json {
            let object = Object::default()
                .field("check", check)
                .field("verdict", verdict)
                .field("seen", seen)
                .field("fix", (!fix.is_empty()).then(|| fix.join("\n")));
            return print_report(object);
        }
        let label = match verdict {
            Verdict::Ok => self.colours.paint(GREEN, "ok  "),
            Verdict::Skip => self.colours.paint(DIM, "skip"),
            Verdict::Warn => self.colours.paint(YELLOW, "warn"),
            Verdict::Fail => self.colours.paint(RED, "FAIL"),
        };
        print_report(format_args!("{label}  {check:<9}  {}", escape(&seen)))?;
        fix.iter()
            .try_for_each(|line| print_report(format_args!("{:17}{}", "", escape(line))))
    }

    pub(super) fn finish(self) -> Outcome {
        match self.is_broken {
            true => Err(Stop::silent(Code::Faults)),
            false => Ok(()),
        }
    }
}
