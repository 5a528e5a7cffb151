use serde_json::{Value, json};
use socketio_tokio::{Server, Transport};

use crate::support::{App, sio};

fn bench(app: &App, args: &str, code: i32) -> Value {
    let args: Vec<_> = ["bench", &app.url, "--json"]
        .into_iter()
        .chain(args.split(' '))
        .collect();
    let run = sio(&args).exits(code);
    assert_eq!(run.stderr, "", "there is no progress bar in a pipe");
    run.json().remove(0)
}

#[test]
fn every_event_is_sent_and_its_ack_counted() {
    let app = App::start();
    for transport in ["websocket", "polling", "polling,websocket"] {
        let args = format!(
            "shout back 1 --clients 120 --rate 500 --seconds 0.4 --timeout 60 --transport {transport}"
        );
        let report = bench(&app, &args, 0);
        assert_eq!(report["connections"]["opened"], 120);
        assert_eq!(
            ["sent", "acked", "received"].map(|it| &report["events"][it]),
            [200; 3]
        );
        let buckets = report["histogram"].as_array().unwrap();
        assert_eq!(
            buckets
                .iter()
                .map(|it| it["count"].as_u64().unwrap())
                .sum::<u64>(),
            200
        );
        let latencies = ["min", "p50", "p90", "p99", "p999", "max"]
            .map(|it| report["latency_ms"][it].as_f64().unwrap());
        assert!(latencies.is_sorted(), "{latencies:?}");
    }
}

/// The handlers of one socket run in turn, so event `n` is due at 10 ms × `n`, and cannot be acked
/// before 50 ms × (`n` + 1). A sender that waited for each ack would see 50 ms every time.
#[test]
fn latency_counts_from_when_an_event_was_due() {
    let report = bench(
        &App::start(),
        "stall 50 --clients 1 --rate 100 --seconds 0.2 --timeout 60",
        0,
    );
    assert!(
        report["latency_ms"]["max"].as_f64().unwrap() >= 800.0,
        "{report}"
    );
}

#[test]
fn events_can_go_without_acks_or_not_at_all() {
    let app = App::start();
    let report = bench(&app, "log 1 --no-ack --rate 50 --seconds 0.1", 0);
    assert_eq!(
        (&report["events"]["sent"], report.get("latency_ms")),
        (&json!(5), None)
    );
    (0..5).for_each(|_| assert_eq!(app.logged(), "[1]"));
    let report = bench(&app, "--rate 0 --seconds 0.1", 0);
    assert_eq!(
        (&report["events"]["sent"], &report["connections"]["opened"]),
        (&json!(0), &json!(10))
    );
}

#[test]
fn errors_are_counted_by_cause() {
    let app = App::start();
    let report = bench(
        &app,
        "stall 600000 --clients 1 --rate 30 --seconds 0.1 --timeout 3",
        1,
    );
    assert_eq!(
        report["errors"],
        json!({"no ack came in time (--timeout)": 3})
    );

    let report = bench(&app, "kick --clients 2 --rate 20 --seconds 0.1", 1);
    assert_eq!(report["errors"]["disconnected: io server disconnect"], 2);
    assert_eq!(report["connections"]["lost"], 2);

    let app = App::with(Server::builder().engine(|it| it.max_connections(3)));
    let report = bench(&app, "--clients 5 --rate 0 --seconds 0.1", 1);
    let errors = report["errors"].as_object().unwrap();
    assert!(
        errors
            .iter()
            .all(|(cause, count)| cause.starts_with("connecting: ") && count == 2),
        "{report}"
    );
    assert_eq!(report["connections"]["opened"], 3);
}

#[test]
fn the_report_for_people_has_a_histogram() {
    let app = App::start();
    let run = sio(&["bench", &app.url, "echo", "--seconds", "0.1"]).exits(0);
    for words in ["10 of 10", "10 sent, 10 acked", "p99.9", "█"] {
        assert!(run.stdout.contains(words), "{}", run.stdout);
    }
    sio(&["bench", &format!("{}/private", app.url)]).complains(4, "refused");
}

#[test]
fn a_server_without_websocket_is_measured_on_polling() {
    let app = App::with(Server::builder().engine(|it| it.transports([Transport::POLLING])));
    assert_eq!(bench(&app, "echo --seconds 0.1", 0)["events"]["acked"], 10);
}
