//! The name that says which of a connection's sockets a packet belongs to.

use core::{
    borrow::Borrow,
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    ops::Range,
    str::{self, FromStr},
};

use bytes::Bytes;

use crate::error::NamespaceError;

/// The longest name that is stored inline. With its length and the enum's tag it fills the 32 bytes
/// that a `Bytes` takes.
const INLINE: usize = 23;

/// A namespace's name, such as `/` or `/chat`. Cloning and decoding one allocate nothing.
///
/// A decoded name of more than 23 bytes shares its frame's buffer. To keep it for long without
/// keeping that buffer, make a new one from [`as_str`](Self::as_str).
///
/// ```
/// use socketio_parser::Namespace;
///
/// assert_eq!(Namespace::new("/")?, Namespace::ROOT);
/// assert_eq!(Namespace::with_slash("chat")?.as_str(), "/chat");
/// assert!(Namespace::new("/a,b").is_err());
/// # Ok::<(), socketio_parser::NamespaceError>(())
/// ```
#[derive(Clone)]
pub struct Namespace(Name);

#[derive(Clone)]
enum Name {
    Inline(Inline),
    Shared(Bytes),
}

/// Aligned, so that it moves as whole words.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Inline {
    bytes: [u8; INLINE],
    len: u8,
}

impl Namespace {
    /// The main namespace, `/`.
    pub const ROOT: Self = Self(Name::Inline(Inline {
        len: 1,
        bytes: [b'/'; INLINE],
    }));

    /// Checks that `name` begins with a slash and holds no comma.
    pub fn new(name: &str) -> Result<Self, NamespaceError> {
        if !name.starts_with('/') {
            return Err(NamespaceError::MissingSlash);
        }
        if name.contains(',') {
            return Err(NamespaceError::Comma);
        }
        let name = name.as_bytes();
        Ok(Self::inline(name).unwrap_or_else(|| Self(Name::Shared(Bytes::copy_from_slice(name)))))
    }

    /// Like [`new`](Self::new), and supplies a missing slash, as upstream's server does.
    pub fn with_slash(name: &str) -> Result<Self, NamespaceError> {
        match name.starts_with('/') {
            true => Self::new(name),
            false => Self::new(&["/", name].concat()),
        }
    }

    /// The valid name at `range` of a frame, or the root if the range is empty.
    #[inline]
    pub(crate) fn from_frame(frame: &Bytes, range: Range<usize>) -> Self {
        if range.is_empty() {
            return Self::ROOT;
        }
        Self::inline(&frame[range.clone()])
            .unwrap_or_else(|| Self(Name::Shared(frame.slice(range))))
    }

    #[inline]
    fn inline(name: &[u8]) -> Option<Self> {
        let mut bytes = [0; INLINE];
        bytes.get_mut(..name.len())?.copy_from_slice(name);
        let len = name.len() as u8;
        Some(Self(Name::Inline(Inline { bytes, len })))
    }

    /// The name, with its leading slash.
    pub fn as_str(&self) -> &str {
        str::from_utf8(self.as_bytes()).unwrap_or_default()
    }

    /// The name's UTF-8 bytes.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Name::Inline(Inline { bytes, len }) => &bytes[..usize::from(*len)],
            Name::Shared(bytes) => bytes,
        }
    }

    /// Whether this is `/`.
    #[inline]
    pub fn is_root(&self) -> bool {
        self.as_bytes().len() == 1
    }
}

impl Default for Namespace {
    fn default() -> Self {
        Self::ROOT
    }
}

impl FromStr for Namespace {
    type Err = NamespaceError;

    fn from_str(name: &str) -> Result<Self, NamespaceError> {
        Self::new(name)
    }
}

impl PartialEq for Namespace {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Namespace {}

impl PartialOrd for Namespace {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Namespace {
    fn cmp(&self, other: &Self) -> Ordering {
        self.as_bytes().cmp(other.as_bytes())
    }
}

impl Hash for Namespace {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // As a `str` and not as bytes, which hash differently: `Borrow<str>` requires it.
        self.as_str().hash(state);
    }
}

impl Borrow<str> for Namespace {
    fn borrow(&self) -> &str {
        self.as_str()
    }
}

impl AsRef<str> for Namespace {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl fmt::Display for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Namespace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}
