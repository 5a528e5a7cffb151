//! The hook around handlers, and their spans.

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socketio_tokio::server::{Builder, Event, HandlerCall, fallible};
use socketio_tokio::typed::AckFormat;
use socketio_tokio::{Server, Socket};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::{Metadata, Subscriber, span};

use crate::support::{NotFound, connect, raw_ack};

const SECOND: Duration = Duration::from_secs(1);

fn server(builder: Builder) -> Server {
    let io = builder.ack_format(AckFormat::ERROR_FIRST).build();
    io.namespace("/")
        .on("sleep", async |_: Socket, seconds: u32| {
            sleep(seconds * SECOND).await;
            tracing::info!("awake");
        })
        .on(
            "find",
            fallible(async |_: Socket, id: u32| Err::<(), _>(NotFound { id })),
        )
        .on("panic", |_: Socket| -> std::future::Ready<()> {
            panic!("at once")
        })
        .on("raw", async |_: Socket, mut event: Event| event.ack((1, 2)));
    io
}

#[tokio::test(start_paused = true)]
async fn the_hook_sees_each_calls_socket_event_outcome_and_time_and_changes_no_ack() {
    let (lines, mut seen) = mpsc::unbounded_channel();
    let hook = async move |call: HandlerCall| {
        let before = (call.socket().id().to_string(), call.event().to_owned());
        let outcome = call.run().await;
        assert_eq!(
            before,
            (
                outcome.socket().id().to_string(),
                outcome.event().to_owned()
            )
        );
        let error = outcome.error().map(|error| error.kind().to_string());
        lines.send((
            before,
            outcome.elapsed().as_secs(),
            error.unwrap_or_default(),
        ))?;
        Ok(outcome)
    };
    let (hooked, _) = connect(&server(Server::builder().around_handlers(hook))).await;
    let (plain, _) = connect(&server(Server::builder())).await;
    for (event, argument, seconds, error) in [
        ("sleep", 3, 3, ""),
        ("sleep", -1, 0, "argument 0: invalid value"),
        ("find", 1, 0, "no such item"),
        ("panic", 1, 0, "panicked: at once"),
        ("raw", 1, 0, ""),
    ] {
        assert_eq!(
            raw_ack(&hooked, event, &argument).await,
            raw_ack(&plain, event, &argument).await
        );
        let (call, elapsed, told) = seen.try_recv().unwrap();
        assert_eq!(
            (call, elapsed),
            ((hooked.id().unwrap(), event.into()), seconds)
        );
        assert!(
            told.starts_with(error) && told.is_empty() == error.is_empty(),
            "{told}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_hook_that_times_out_or_panics_fails_only_its_call() {
    let io = server(
        Server::builder().around_handlers(async |call: HandlerCall| {
            assert_ne!(call.event(), "raw");
            Ok(timeout(2 * SECOND, call.run()).await?)
        }),
    );
    let (client, _) = connect(&io).await;
    for event in ["sleep", "raw"] {
        assert!(raw_ack(&client, event, &3).await.contains("internal error"));
    }
    assert_eq!(raw_ack(&client, "sleep", &1).await, "[null,null]");
}

#[tokio::test(start_paused = true)]
async fn a_handler_does_not_start_once_the_hook_has_put_its_socket_out() {
    let (errors, mut seen) = mpsc::unbounded_channel();
    let io = server(
        Server::builder().around_handlers(async move |call: HandlerCall| {
            call.socket().disconnect(false);
            let outcome = call.run().await;
            errors.send(outcome.error().is_some())?;
            Ok(outcome)
        }),
    );
    assert_eq!(
        raw_ack(&connect(&io).await.0, "panic", ()).await,
        "Disconnected"
    );
    assert_eq!(seen.recv().await, Some(false));
}

/// Notes the fields of the span that is entered at each of this file's `tracing` events.
#[derive(Clone, Default)]
struct SpanRecorder(Arc<Mutex<Recorded>>);

#[derive(Default)]
struct Recorded {
    spans: Vec<String>,
    entered: Option<usize>,
    at_events: Vec<Option<String>>,
}

impl Subscriber for SpanRecorder {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.name() == "handler" || metadata.target() == module_path!()
    }

    fn new_span(&self, span: &span::Attributes<'_>) -> span::Id {
        let (mut fields, mut recorded) = (String::new(), self.0.lock().unwrap());
        span.record(
            &mut |name: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                write!(fields, "{name}={value:?} ").unwrap();
            },
        );
        recorded.spans.push(fields);
        span::Id::from_u64(recorded.spans.len() as u64)
    }

    fn event(&self, _: &tracing::Event<'_>) {
        let mut recorded = self.0.lock().unwrap();
        let span = recorded.entered.map(|id| recorded.spans[id - 1].clone());
        recorded.at_events.push(span);
    }

    fn enter(&self, span: &span::Id) {
        self.0.lock().unwrap().entered = Some(span.into_u64() as usize);
    }

    fn exit(&self, _: &span::Id) {
        self.0.lock().unwrap().entered = None;
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
}

#[tokio::test(start_paused = true)]
async fn a_traced_handler_and_its_hook_run_in_a_span_with_the_socket_and_the_event() {
    let hook = async |call: HandlerCall| {
        tracing::info!("before");
        Ok(call.run().await)
    };
    let traced = || Server::builder().trace_handlers(true);
    for (builder, is_traced, events) in [
        (Server::builder(), false, 1),
        (traced(), true, 1),
        (traced().around_handlers(hook), true, 2),
    ] {
        let recorder = SpanRecorder::default();
        let _guard = tracing::subscriber::set_default(recorder.clone());
        let (client, _) = connect(&server(builder)).await;
        raw_ack(&client, "sleep", &1).await;
        let span = format!(
            r#"socket={} namespace="/" event="sleep" "#,
            client.id().unwrap()
        );
        assert_eq!(
            recorder.0.lock().unwrap().at_events,
            vec![is_traced.then_some(span); events]
        );
    }
}
