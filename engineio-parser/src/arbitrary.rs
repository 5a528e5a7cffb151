//! Valid values for fuzzers: each one survives encoding and decoding unchanged.

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use arbitrary::{Arbitrary, Result, Unstructured};

use crate::frame::{Format, Frame, Revision};
use crate::handshake::{Handshake, StreamOpen};
use crate::packet::{Message, Packet};
use crate::text::Text;

macro_rules! generate {
    ($($name:ty: |$input:ident| $value:expr;)+) => {$(
        impl<'a> Arbitrary<'a> for $name {
            fn arbitrary($input: &mut Unstructured<'a>) -> Result<Self> {
                Ok($value)
            }
        }
    )+};
}

generate! {
    Text: |input| input.arbitrary::<&str>()?.into();
    Revision: |input| *input.choose(&[Self::V4, Self::V3])?;
    Format: |input| Self { revision: input.arbitrary()?, binary: input.arbitrary()? };
    Message: |input| text_or_binary(input)?;
    Frame: |input| text_or_binary(input)?;
    StreamOpen: |input| input.arbitrary::<Option<String>>()?.map_or(Self::New, Self::Upgrade);
    Handshake: |input| Self {
        sid: input.arbitrary()?,
        upgrades: input.arbitrary()?,
        ping_interval: Duration::from_millis(input.arbitrary()?),
        ping_timeout: Duration::from_millis(input.arbitrary()?),
        max_payload: input.arbitrary()?,
    };
    Packet: |input| match input.int_in_range(0..=9)? {
        0 => Self::Noop,
        1 => Self::Open(input.arbitrary()?),
        2 => Self::Close,
        3 => Self::Ping(input.arbitrary()?),
        4 => Self::Pong(input.arbitrary()?),
        5 => Self::Upgrade,
        _ => Self::Message(input.arbitrary()?),
    };
}

fn text_or_binary<T: From<Text> + From<Vec<u8>>>(input: &mut Unstructured<'_>) -> Result<T> {
    Ok(if input.arbitrary()? {
        input.arbitrary::<&[u8]>()?.to_vec().into()
    } else {
        input.arbitrary::<Text>()?.into()
    })
}
