//! Redis clustering for socketio-tokio, in the wire formats of the Node.js adapters.
