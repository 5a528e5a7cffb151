//! Starting a server or a client on its core, and the tools that watch it.

use std::process::{Child, Command};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use load_benches::process::{Process, free_port, sibling};
use load_benches::script::Event;
use rustix::process::{Pid, Signal, kill_process};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::flags::Flags;
use crate::workload::{Group, Shape, Subject, Workload};

/// Tools give no common sign that they have attached.
const ATTACH_TIME: Duration = Duration::from_millis(500);

pub(crate) struct Cores {
    all: CpuSet,
    peer: CpuSet,
    subject: CpuSet,
}

impl Cores {
    /// Takes the first two that this process may use, so `taskset` can choose them.
    pub(crate) fn choose() -> Result<Self> {
        let all = sched_getaffinity(None)?;
        let mut each = (0..CpuSet::MAX_CPU)
            .filter(|core| all.is_set(*core))
            .map(|core| {
                let mut one = CpuSet::new();
                one.set(core);
                one
            });
        let (peer, subject) = each
            .next()
            .zip(each.next())
            .context("two cores are needed")?;
        Ok(Self { all, peer, subject })
    }

    pub(crate) fn count(&self) -> u32 {
        self.all.count()
    }
}

/// Starts a fresh server, moves this thread to the load's core, and gives the server's port.
pub(crate) fn server(
    flags: &Flags,
    cores: &Cores,
    workload: &Workload,
    subject: Subject,
) -> Result<(Process, u16)> {
    let port = free_port()?;
    let mut command = match subject {
        Subject::Ours => vec![testbed(flags)?],
        Subject::Baseline => vec![flags.baseline.clone().context("no baseline")?],
        Subject::Socketioxide => vec![sibling("socketioxide-server")?],
        Subject::Node => node("server.mjs"),
        Subject::Bun => bun(),
        Subject::Bare => bare(workload)?,
        Subject::Floor => floor(workload)?,
        Subject::RustSocketio => bail!("rust_socketio has no server"),
    };
    command.push(format!("--port={port}"));
    command.extend(workload.server_flag().map(str::to_owned));
    let (own, others) = if workload.group == Group::Threads {
        (&cores.all, &cores.all)
    } else {
        let is_tokio = matches!(
            subject,
            Subject::Ours | Subject::Baseline | Subject::Socketioxide
        );
        command.extend(is_tokio.then(|| "--threads=1".to_owned()));
        (&cores.subject, &cores.peer)
    };
    let process = start_on(own, &flags.wrapper(), &command, "listening")?;
    sched_setaffinity(None, others)?;
    Ok((process, port))
}

/// Starts our testbed on the load's core, and a client of it. Gives the client, then the server.
pub(crate) fn client(flags: &Flags, cores: &Cores, subject: Subject) -> Result<(Process, Process)> {
    let port = free_port()?;
    let command = [
        testbed(flags)?,
        format!("--port={port}"),
        "--threads=1".to_owned(),
    ];
    let server = start_on(&cores.peer, &[], &command, "listening")?;
    let mut command = match subject {
        Subject::Ours => vec![sibling("client")?],
        Subject::RustSocketio => vec![sibling("rust-socketio-client")?],
        Subject::Node => node("client.mjs"),
        _ => bail!("{} has no client", subject.label()),
    };
    command.push(format!("http://127.0.0.1:{port}"));
    Ok((
        start_on(&cores.subject, &flags.wrapper(), &command, "ready")?,
        server,
    ))
}

fn start_on(
    cores: &CpuSet,
    wrapper: &[String],
    command: &[String],
    ready: &str,
) -> Result<Process> {
    // A child starts on its parent's cores.
    sched_setaffinity(None, cores)?;
    Process::start(wrapper, command, ready)
}

fn testbed(flags: &Flags) -> Result<String> {
    flags.testbed.clone().map_or_else(|| sibling("testbed"), Ok)
}

fn node(script: &str) -> Vec<String> {
    let path = format!("{}/node/{script}", env!("CARGO_MANIFEST_DIR"));
    vec!["node".to_owned(), path]
}

fn bun() -> Vec<String> {
    let path = |file| format!("{}/bun/{file}", env!("CARGO_MANIFEST_DIR"));
    vec![path("node_modules/.bin/bun"), path("server.mjs")]
}

fn bare(workload: &Workload) -> Result<Vec<String>> {
    let polling = (workload.shape == Shape::Polling).then(|| "--polling".to_owned());
    Ok([sibling("bare")?].into_iter().chain(polling).collect())
}

fn floor(workload: &Workload) -> Result<Vec<String>> {
    let (event, text_bytes) = workload.message();
    let event = if event == Event::Tick { "tick" } else { "echo" };
    Ok(vec![
        sibling("floor")?,
        format!("--event={event}"),
        format!("--text-bytes={text_bytes}"),
    ])
}

/// A tool that watches a server until this is dropped.
pub(crate) struct Attached(Child);

impl Attached {
    pub(crate) fn start(command: &str, pid: u32) -> Result<Self> {
        let command = command.replace("{pid}", &pid.to_string());
        let mut words = command.split_whitespace();
        let program = words.next().context("the command to attach is empty")?;
        let child = Command::new(program).args(words).spawn();
        let attached = Self(child.with_context(|| format!("cannot run {program}"))?);
        thread::sleep(ATTACH_TIME);
        Ok(attached)
    }
}

impl Drop for Attached {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.0), Signal::INT);
        let _ = self.0.wait();
    }
}
