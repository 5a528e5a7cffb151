//! Starting a server on its core, and the tools that watch it.

use std::process::{Child, Command};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use load_benches::process::{Process, free_port, sibling};
use load_benches::script::Event;
use rustix::process::{Pid, Signal, kill_process};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::flags::Flags;
use crate::workload::{Group, Subject, Workload};

const NODE_SERVER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/node/server.mjs");
/// Tools give no common sign that they have attached.
const ATTACH_TIME: Duration = Duration::from_millis(500);

pub(crate) struct Cores {
    all: CpuSet,
    load: CpuSet,
    server: CpuSet,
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
        let (load, server) = each
            .next()
            .zip(each.next())
            .context("two cores are needed")?;
        Ok(Self { all, load, server })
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
    let is_pinned = workload.group != Group::Threads;
    let threads: &[&str] = if is_pinned { &["--threads", "1"] } else { &[] };
    let (event, text_bytes) = workload.message();
    let event = if event == Event::Tick { "tick" } else { "echo" };
    let floor = ["--event", event, "--text-bytes", &text_bytes.to_string()];
    let (program, arguments) = match subject {
        Subject::Ours => (
            flags.testbed.clone().unwrap_or(sibling("testbed")?),
            threads,
        ),
        Subject::Socketioxide => (sibling("socketioxide-server")?, threads),
        Subject::Node => ("node".into(), &[NODE_SERVER][..]),
        Subject::Floor => (sibling("floor")?, &floor[..]),
    };
    let mut command = vec![program.display().to_string()];
    command.extend(arguments.iter().map(|word| (*word).to_owned()));
    command.extend(["--port".to_owned(), port.to_string()]);

    // A child starts on its parent's cores.
    sched_setaffinity(None, if is_pinned { &cores.server } else { &cores.all })?;
    let process = Process::start(&flags.wrapper(), &command, "listening")?;
    sched_setaffinity(None, if is_pinned { &cores.load } else { &cores.all })?;
    Ok((process, port))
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
