//! Who may use the dashboard.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::Deserialize;
use socketio_tokio::engineio_tokio::os_random;
use socketio_tokio::server::Namespace;
use socketio_tokio::{Refusal, Socket};
use subtle::ConstantTimeEq;
use tokio::time::Instant;

/// How long a token lets a browser in without the password.
const LOGIN_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// How many tokens are kept. One more login evicts the oldest.
const MAX_LOGINS: usize = 256;

type Check = dyn Fn(Socket) -> BoxFuture<'static, Result<(), Refusal>> + Send + Sync;

pub(crate) enum Login {
    Password(Arc<Passwords>),
    Check(Arc<Check>),
}

pub(crate) struct Passwords {
    username: String,
    password: String,
    /// The tokens that browsers keep in place of the password, oldest first, and when each ends.
    tokens: Mutex<VecDeque<(String, Instant)>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Credentials {
    username: Option<String>,
    password: Option<String>,
    session_id: Option<String>,
}

/// Marks a socket that logged in with the password. `on_connect` sends it a token, since middleware
/// cannot emit.
struct TypedPassword;

impl Login {
    pub(crate) fn guard(self, admin: &Namespace) {
        match self {
            Self::Check(check) => _ = admin.middleware(move |socket| check(socket)),
            Self::Password(passwords) => {
                let checking = passwords.clone();
                admin.middleware(async move |socket: Socket| checking.check(&socket));
                admin.on_connect(async move |socket: Socket| {
                    match socket.remove_extension::<TypedPassword>() {
                        Some(_) => socket.emit("session", &passwords.new_token()),
                        None => Ok(()),
                    }
                });
            }
        }
    }
}

impl Passwords {
    pub(crate) fn new(username: String, password: String) -> Self {
        let tokens = Mutex::default();
        Self {
            username,
            password,
            tokens,
        }
    }

    fn check(&self, socket: &Socket) -> Result<(), Refusal> {
        let given: Credentials = socket.handshake().auth().decode().unwrap_or_default();
        let is_same = |given: &Option<String>, right: &str| {
            (given.as_ref()).is_some_and(|it| it.as_bytes().ct_eq(right.as_bytes()).into())
        };
        let is_live =
            |(token, end): &(String, _)| is_same(&given.session_id, token) && Instant::now() < *end;
        if self.tokens.lock().iter().any(is_live) {
            return Ok(());
        }
        // Both are always compared, so that the time does not tell which was wrong.
        let is_right =
            is_same(&given.username, &self.username) & is_same(&given.password, &self.password);
        if !is_right || self.password.is_empty() {
            // The dashboard shows its login form again only for exactly this message.
            return Err(Refusal::new("invalid credentials"));
        }
        socket.set_extension(TypedPassword);
        Ok(())
    }

    fn new_token(&self) -> String {
        let (token, mut tokens) = (os_random().id(), self.tokens.lock());
        if tokens.len() >= MAX_LOGINS {
            tokens.pop_front();
        }
        tokens.push_back((token.clone(), Instant::now() + LOGIN_LIFETIME));
        token
    }
}
