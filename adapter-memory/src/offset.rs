use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A place in a log, spelled like the id of a Redis stream's entry: `1700000000000-3`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Offset {
    major: u64,
    minor: u64,
}

impl Offset {
    /// Offsets are ordered by `major`, then by `minor`.
    pub fn new(major: u64, minor: u64) -> Self {
        Self { major, minor }
    }

    /// The offset after this one.
    #[must_use]
    pub fn next(self) -> Self {
        Self::new(self.major, self.minor.saturating_add(1))
    }
}

/// The text is not two numbers with a hyphen between them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an offset is two numbers with a hyphen between them")]
#[non_exhaustive]
pub struct InvalidOffset;

impl FromStr for Offset {
    type Err = InvalidOffset;

    fn from_str(text: &str) -> Result<Self, InvalidOffset> {
        let number = |digits: &str| digits.parse().map_err(|_| InvalidOffset);
        let (major, minor) = text.split_once('-').ok_or(InvalidOffset)?;
        Ok(Self::new(number(major)?, number(minor)?))
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.major, self.minor)
    }
}

impl Serialize for Offset {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Offset {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}
