use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use socketio_tokio::http::{HeaderName, header};
use socketio_tokio::parser::NamespaceError;
use socketio_tokio::{EmitError, Refusal, Server, Socket};

use crate::describe::Describer;
use crate::feed::Feed;
use crate::login::{Login, Passwords};
use crate::{activity, commands, socket_list, stats};

/// How much the dashboard is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Totals and charts only, which cost the application nothing for each event.
    #[default]
    Production,
    /// Also each socket, room and event. Every event is then observed, in and out.
    Development,
}

/// The options of the dashboard. Start with [`with_password`](Self::with_password) or
/// [`with_check`](Self::with_check), which decide who may use it.
#[must_use]
pub struct Admin {
    login: Login,
    namespace: String,
    server_id: Option<String>,
    mode: Mode,
    allows_writes: bool,
    hidden_headers: BTreeSet<String>,
}

/// The payload of the `config` event, which tells a dashboard what features to offer.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Config {
    supported_features: Vec<&'static str>,
}

impl Admin {
    /// Lets in whoever types this name and password into the dashboard. An empty password, as from
    /// an environment variable that is not set, lets nobody in.
    pub fn with_password(username: impl Into<String>, password: impl Into<String>) -> Self {
        let passwords = Passwords::new(username.into(), password.into());
        Self::new(Login::Password(Arc::new(passwords)))
    }

    /// Lets in whoever passes `check`, which runs as the namespace's middleware. What the user
    /// typed is in the auth payload, as `username` and `password`.
    pub fn with_check<F, Fut>(check: F) -> Self
    where
        F: FnOnce(Socket) -> Fut + Clone + Send + Sync + 'static,
        Fut: Future<Output = Result<(), Refusal>> + Send + 'static,
    {
        let check = move |socket| Box::pin(check.clone()(socket)) as _;
        Self::new(Login::Check(Arc::new(check)))
    }

    fn new(login: Login) -> Self {
        let hidden = [
            header::AUTHORIZATION,
            header::COOKIE,
            header::PROXY_AUTHORIZATION,
        ];
        Self {
            login,
            namespace: "/admin".into(),
            server_id: None,
            mode: Mode::default(),
            allows_writes: false,
            hidden_headers: hidden.iter().map(HeaderName::to_string).collect(),
        }
    }

    /// How much the dashboard is shown. Default: [`Mode::Production`].
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Whether the dashboard may emit, change rooms and disconnect sockets. Default: `false`.
    pub fn allow_writes(self, allows_writes: bool) -> Self {
        Self {
            allows_writes,
            ..self
        }
    }

    /// The namespace that the dashboard connects to, which must serve nothing else.
    /// Default: `/admin`.
    pub fn namespace(self, name: impl Into<String>) -> Self {
        let namespace = name.into();
        Self { namespace, ..self }
    }

    /// This node's name in the list of servers. Default: its host's name and its process id.
    pub fn server_id(self, id: impl Into<String>) -> Self {
        let server_id = Some(id.into());
        Self { server_id, ..self }
    }

    /// Hides the value of one of the clients' headers, as those of `Cookie`, `Authorization` and
    /// `Proxy-Authorization` are by default.
    pub fn hide_header(mut self, name: &str) -> Self {
        self.hidden_headers.insert(name.to_ascii_lowercase());
        self
    }

    /// Shows the value of a header that would be hidden.
    pub fn show_header(mut self, name: &str) -> Self {
        self.hidden_headers.remove(&name.to_ascii_lowercase());
        self
    }

    /// Adds the dashboard's namespace to a server, and reports to it until the server shuts down.
    ///
    /// # Panics
    ///
    /// Outside a Tokio runtime.
    pub fn instrument(self, io: &Server) -> Result<(), NamespaceError> {
        let is_detailed = self.mode == Mode::Development;
        let mut supported_features = vec!["AGGREGATED_EVENTS"];
        supported_features.extend(is_detailed.then_some("ALL_EVENTS"));
        supported_features.extend(commands::FEATURES.iter().filter(|_| self.allows_writes));
        let config = Arc::new(Config { supported_features });
        let describer = Describer::new(self.hidden_headers);

        // The namespace opens only after this closure has run, so no client gets in before the
        // login check is in place.
        io.add_namespace(&self.namespace, |admin| {
            let feed = Arc::new(Feed::new(io.clone(), admin.clone(), describer));
            self.login.guard(admin);
            let (coming, going) = (feed.clone(), feed.clone());
            admin.on_connect(async move |dashboard: Socket| {
                coming.count_dashboard(true);
                coming.request_stats();
                dashboard.emit("config", &*config)?;
                if is_detailed {
                    dashboard.emit("all_sockets", &socket_list::of_cluster(&coming).await)?;
                }
                Ok::<_, EmitError>(())
            });
            admin.on_disconnect(async move |_: Socket, _| going.count_dashboard(false));
            if self.allows_writes {
                commands::register(admin);
            }
            if is_detailed {
                socket_list::answer_other_nodes(&feed);
                activity::observe(feed.clone());
            }
            tokio::spawn(stats::report(feed, self.server_id));
        })?;
        Ok(())
    }
}

/// Leaves out the credentials.
impl fmt::Debug for Admin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Admin")
            .field("namespace", &self.namespace)
            .field("mode", &self.mode)
            .field("allows_writes", &self.allows_writes)
            .finish_non_exhaustive()
    }
}
