//! Text and bytes in the oracle's JSON.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Text is a JSON string, and bytes are `{"$bytes": base64}`.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Content {
    Text(String),
    Binary(Binary),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Base64", into = "Base64")]
pub(crate) struct Binary(pub(crate) Bytes);

#[derive(Serialize, Deserialize)]
struct Base64 {
    #[serde(rename = "$bytes")]
    text: String,
}

impl TryFrom<Base64> for Binary {
    type Error = base64::DecodeError;

    fn try_from(base64: Base64) -> Result<Self, Self::Error> {
        Ok(Self(BASE64_STANDARD.decode(base64.text)?.into()))
    }
}

impl From<Binary> for Base64 {
    fn from(Binary(bytes): Binary) -> Self {
        Self {
            text: BASE64_STANDARD.encode(bytes),
        }
    }
}

impl Content {
    pub(crate) fn convert<T: From<String> + From<Bytes>>(self) -> T {
        match self {
            Self::Text(text) => text.into(),
            Self::Binary(Binary(bytes)) => bytes.into(),
        }
    }
}
