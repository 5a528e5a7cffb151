use std::io;

use crate::support::{App, Finished, command, file, sio};

#[test]
fn each_command_has_help_with_examples() {
    for name in [
        "emit",
        "connect",
        "decode",
        "doctor",
        "bench",
        "completions",
    ] {
        let help = sio(&[name, "--help"]).exits(0).stdout;
        let (_, examples) = help.split_once("Examples:").expect(name);
        assert!(examples.contains(&format!("sio {name} ")), "{help}");
    }
    assert!(sio(&["--help"]).exits(0).stdout.contains("Exit codes:"));
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(
            sio(&["completions", shell])
                .exits(0)
                .stdout
                .contains("cacert")
        );
    }
}

#[test]
fn a_bad_flag_is_named_before_anything_is_sent() {
    let app = App::start();
    let secure = app.url.replace("http", "https");
    for (flag, value) in [
        ("--auth", "[1]"),
        ("--auth", "{token:1}"),
        ("--header", "no colon"),
        ("--header", "a: b\r\nc: d"),
        ("--transport", "pigeon"),
        ("--timeout", "0"),
        ("--timeout", "1e300"),
        ("--timeout", "NaN"),
        ("--clients", "0"),
        ("--rate", "inf"),
        ("--cacert", &file("empty.pem", "")),
    ] {
        sio(&["bench", &secure, flag, value]).complains(2, flag);
    }
    sio(&["doctor", &app.url, "--origin", "app.example"]).complains(2, "--origin");
    sio(&["emit", &app.url.replace("http", "ftp"), "echo"]).complains(2, "must start with http://");
}

#[test]
fn a_closed_pipe_causes_no_panic_and_hides_no_verdict() {
    let (app, frames) = (App::start(), file("frames", "42[\"a\"]"));
    for (args, code) in [
        (&["decode", &frames][..], 0),
        (&["completions", "bash"], 0),
        (&["emit", &app.url, "echo", "--ack"], 0),
        (&["bench", &app.url, "echo", "--seconds", "0.1"], 0),
        (&["doctor", &app.url, "--path", "/other"], 1),
        (&["emit", &app.url, "echo", "--path", "/other"], 3),
    ] {
        let (_, closed) = io::pipe().unwrap();
        let output = command(args)
            .stdout(closed.try_clone().unwrap())
            .stderr(closed)
            .output();
        Finished::from(output.unwrap()).exits(code);
    }
}
