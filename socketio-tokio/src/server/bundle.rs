use std::collections::BTreeMap;
use std::hash::Hasher;
use std::path::Path;
use std::{fs, io};

use bytes::Bytes;
use http::request::Parts;
use http::{Method, Response, StatusCode, header};
use siphasher::sip::SipHasher13;

/// The names of the official builds. Each may have a `.map` beside it.
const OFFICIAL: [&str; 4] = [
    "socket.io.js",
    "socket.io.min.js",
    "socket.io.esm.min.js",
    "socket.io.msgpack.min.js",
];

/// The browser client's files, for [`Builder::serve_client`](super::Builder::serve_client).
///
/// This crate ships no copy of them: they are in `dist` of the npm package `socket.io-client`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ClientBundle {
    files: BTreeMap<String, File>,
}

#[derive(Clone, Debug)]
struct File {
    content: Bytes,
    etag: String,
}

impl ClientBundle {
    /// Reads the official builds and their source maps from a folder, now. Nothing else in the
    /// folder is served. It is an error if there is none.
    pub fn from_dir(folder: impl AsRef<Path>) -> io::Result<Self> {
        let (folder, mut bundle) = (folder.as_ref(), Self::default());
        for name in OFFICIAL
            .iter()
            .flat_map(|name| [(*name).to_owned(), format!("{name}.map")])
        {
            match fs::read(folder.join(&name)) {
                Ok(content) => bundle = bundle.file(&name, content),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        if bundle.files.is_empty() {
            let message = format!("{} has none of {}", folder.display(), OFFICIAL.join(", "));
            return Err(io::Error::new(io::ErrorKind::NotFound, message));
        }
        Ok(bundle)
    }

    /// Adds a folder's files, such as those of the Admin UI, which are then served under `name/`.
    /// They are read now. Hidden files and symbolic links are left out, and it is an error if
    /// there is no `index.html`.
    pub fn folder(self, name: &str, folder: impl AsRef<Path>) -> io::Result<Self> {
        let (name, folder) = (name.trim_matches('/'), folder.as_ref());
        let index = fs::read(folder.join("index.html")).map_err(|error| {
            let message = format!("cannot read index.html in {}: {error}", folder.display());
            io::Error::new(error.kind(), message)
        })?;
        self.file(&format!("{name}/"), index).tree(name, folder)
    }

    fn tree(mut self, name: &str, folder: &Path) -> io::Result<Self> {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let (kind, file_name) = (entry.file_type()?, entry.file_name());
            let Some(file_name) = file_name.to_str().filter(|it| !it.starts_with('.')) else {
                continue;
            };
            let name = format!("{name}/{file_name}");
            if kind.is_dir() {
                self = self.tree(&name, &entry.path())?;
            } else if kind.is_file() {
                self = self.file(&name, fs::read(entry.path())?);
            }
        }
        Ok(self)
    }

    /// Adds a file, to be served as `name` under the server's path. The content type follows the
    /// extension: `.map`, `.html`, `.css`, `.svg` or `.png`, and JavaScript for any other.
    pub fn file(mut self, name: &str, content: impl Into<Bytes>) -> Self {
        let (content, mut hasher): (Bytes, _) = (content.into(), SipHasher13::new());
        // With a fixed key, every node of a cluster gives a file the same tag.
        hasher.write(&content);
        self.files.insert(
            name.to_owned(),
            File {
                content,
                etag: format!("\"{:016x}\"", hasher.finish()),
            },
        );
        self
    }

    /// Answers a GET or HEAD for one of the files. `None` leaves the request to Engine.IO.
    pub(super) fn serve(&self, name: &str, request: &Parts) -> Option<Response<Bytes>> {
        let file = self
            .files
            .get(name)
            .filter(|_| matches!(request.method, Method::GET | Method::HEAD))?;
        let cached = request.headers.get_all(header::IF_NONE_MATCH).iter();
        let is_fresh = cached
            .filter_map(|tags| tags.to_str().ok())
            .flat_map(|tags| tags.split(','))
            // `If-None-Match` compares weakly, and a proxy that compresses may have added `W/`.
            .any(|tag| tag.trim() == "*" || tag.trim().trim_start_matches("W/") == file.etag);
        let response = Response::builder()
            .header(header::ETAG, &file.etag)
            .header(header::CACHE_CONTROL, "public, max-age=0");
        match is_fresh {
            true => response
                .status(StatusCode::NOT_MODIFIED)
                .body(Bytes::new())
                .ok(),
            false => response
                .header(header::CONTENT_TYPE, content_type(name))
                .body(file.content.clone())
                .ok(),
        }
    }
}

fn content_type(name: &str) -> &'static str {
    match name.rsplit_once('.').map(|(_, extension)| extension) {
        _ if name.ends_with('/') => "text/html; charset=utf-8",
        Some("html") => "text/html; charset=utf-8",
        Some("map") => "application/json; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        _ => "application/javascript; charset=utf-8",
    }
}
