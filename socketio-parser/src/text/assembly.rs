//! Joining a binary packet's head with the attachments that follow it.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::{
    args::Args,
    encoded::writer::Writer,
    error::{DecodeError, DecodeErrorKind},
    event::Event,
    json::placeholder::{self, Placeholder},
    limits::Limits,
    packet::{Body, Packet},
};

#[derive(Debug)]
pub(super) struct Assembly {
    /// The packet decoded from the text frame. Its placeholders are still plain data.
    head: Packet,
    /// Their spans count from the start of the text frame.
    placeholders: Vec<Placeholder>,
    /// The number of attachments that the header declared. No memory is reserved on its word.
    announced: usize,
    received: Vec<Bytes>,
    received_bytes: usize,
}

impl Assembly {
    /// Checks the placeholders at once, so that nothing is buffered for a packet that must fail.
    pub(super) fn begin(
        head: Packet,
        placeholders: Vec<Placeholder>,
        announced: usize,
        limits: &Limits,
    ) -> Result<Self, DecodeError> {
        for (before, Placeholder { span, index }) in placeholders.iter().enumerate() {
            if index.is_none_or(|index| index >= announced) {
                return Err(DecodeErrorKind::InvalidPlaceholder.at(span.start));
            }
            // Several placeholders may name one attachment, and each becomes one of its own.
            limits.check_attachments(before + 1, span.start)?;
        }
        Ok(Self {
            head,
            placeholders,
            announced,
            received: Vec::new(),
            received_bytes: 0,
        })
    }

    pub(super) fn add(&mut self, attachment: Bytes, limits: &Limits) -> Result<(), DecodeError> {
        // The error's offset: where in this frame the limit is passed.
        let room = limits.get_max_attachment_bytes() - self.received_bytes;
        self.received_bytes = self.received_bytes.saturating_add(attachment.len());
        limits.check_attachment_bytes(self.received_bytes, room)?;
        self.received.push(attachment);
        Ok(())
    }

    pub(super) fn is_complete(&self) -> bool {
        self.received.len() == self.announced
    }

    pub(super) fn finish(self, limits: &Limits) -> Result<Packet, DecodeError> {
        let fill = |list| fill(list, &self.placeholders, self.received, limits);
        let body = match self.head.body {
            Body::Event { id, event } => Body::Event {
                id,
                event: Event::try_from(fill(event.into_list())?)?,
            },
            Body::Ack { id, args } => Body::Ack {
                id,
                args: fill(args)?,
            },
            other => other,
        };
        Ok(Packet::new(self.head.namespace, body))
    }
}

/// Gives a list its attachments. Its text is rewritten only if the placeholders are not already
/// marks that count up from 0.
fn fill(
    Args { document, len }: Args,
    placeholders: &[Placeholder],
    received: Vec<Bytes>,
    limits: &Limits,
) -> Result<Args, DecodeError> {
    let (text, start) = (&document.buffer, document.start());
    if placeholder::are_canonical(placeholders, text, start, received.len()) {
        let document = document.with_attachments(received);
        return Ok(Args { document, len });
    }
    // The peer spells placeholders its own way, or reorders, repeats or leaves out attachments.
    let uses = placeholders
        .iter()
        .filter_map(|each| Some((each.span.clone(), received.get(each.index?)?)));
    // Each use may be read or forwarded as a copy of its own, so each one counts.
    let used = uses.clone().map(|(_, attachment)| attachment.len());
    limits.check_attachment_bytes(used.fold(0, usize::saturating_add), 0)?;
    let mut writer = Writer::new();
    writer.splice(text, start..text.len(), uses);
    let document = writer.finish();
    Ok(Args { document, len })
}
