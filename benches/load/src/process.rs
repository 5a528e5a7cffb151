//! Starting the programs under measurement, and reading what they use.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Resource, Signal, getrlimit, kill_process, setrlimit};

/// Allows for a program that runs under a profiler.
const LINE_TIMEOUT: Duration = Duration::from_secs(60);

/// A child that talks in lines, and is ended when this is dropped.
#[derive(Debug)]
pub struct Process {
    child: Child,
    lines: Receiver<String>,
    pid: u32,
    is_wrapped: bool,
}

impl Process {
    /// Runs `wrapper`, if any, with `command` as further arguments, and waits for the line `ready`.
    pub fn start(wrapper: &[String], command: &[String], ready: &str) -> Result<Self> {
        let words = [wrapper, command].concat();
        let mut child = Command::new(&words[0])
            .args(&words[1..])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot run {}", words[0]))?;
        let output = BufReader::new(child.stdout.take().context("no pipe from the child")?);
        let (sender, lines) = channel();
        thread::spawn(move || {
            output
                .lines()
                .map_while(Result::ok)
                .try_for_each(|it| sender.send(it))
        });
        let mut process = Self {
            pid: child.id(),
            child,
            lines,
            is_wrapped: !wrapper.is_empty(),
        };
        while process
            .line(Duration::ZERO)
            .with_context(|| words.join(" "))?
            != ready
        {}
        while process.is_wrapped
            && let Some(inner) = child_of(process.pid)
        {
            process.pid = inner;
        }
        Ok(process)
    }

    /// The program's own id, not its wrapper's.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// Writes a line, and gives the line that answers it. The program is to take `work` over it.
    pub fn ask(&mut self, question: &str, work: Duration) -> Result<String> {
        let input = self.child.stdin.as_mut().context("no pipe to the child")?;
        writeln!(input, "{question}")?;
        self.line(work)
    }

    fn line(&self, work: Duration) -> Result<String> {
        let line = self.lines.recv_timeout(work + LINE_TIMEOUT);
        line.context("the program ended or fell silent")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // A wrapper needs to see its program end, and then time to write its report.
        if self.is_wrapped
            && let Some(pid) = Pid::from_raw(self.pid.cast_signed())
            && matches!(self.child.try_wait(), Ok(None))
        {
            let _ = kill_process(pid, Signal::TERM);
            let deadline = Instant::now() + LINE_TIMEOUT;
            while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(10));
            }
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn child_of(parent: u32) -> Option<u32> {
    fs::read_dir("/proc").ok()?.find_map(|entry| {
        let pid = entry.ok()?.file_name().to_str()?.parse().ok()?;
        (field(pid, "status", "PPid:").ok()? == u64::from(parent)).then_some(pid)
    })
}

fn field(pid: u32, file: &str, name: &str) -> Result<u64> {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}"))?;
    let line = text.lines().find_map(|line| line.strip_prefix(name));
    let value = line.and_then(|line| line.split_whitespace().next());
    Ok(value
        .with_context(|| format!("no {name} in {file}"))?
        .parse()?)
}

/// What the scheduler has counted for each of a process's threads.
#[derive(Debug)]
pub struct ThreadTimes(BTreeMap<std::ffi::OsString, [u64; 2]>);

impl ThreadTimes {
    /// As they are now.
    pub fn of(pid: u32) -> Result<Self> {
        let mut threads = BTreeMap::new();
        for task in fs::read_dir(format!("/proc/{pid}/task"))? {
            let task = task?;
            // A thread may have ended since it was listed.
            if let Ok(text) = fs::read_to_string(task.path().join("schedstat")) {
                let mut fields = text.split(' ');
                let mut next = || fields.next().unwrap_or_default().parse();
                threads.insert(task.file_name(), [next()?, next()?]);
            }
        }
        Ok(Self(threads))
    }

    /// The time spent on a CPU, and waiting for one. Threads that have ended are left out.
    pub fn since(&self, earlier: &Self) -> [Duration; 2] {
        [0, 1].map(|field| {
            let before = |thread| earlier.0.get(thread).map_or(0, |it| it[field]);
            let each = self.0.iter().map(|(id, now)| now[field] - before(id));
            Duration::from_nanos(each.sum())
        })
    }
}

/// The time that the process's threads have spent on a CPU.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    Ok(ThreadTimes::of(pid)?.since(&ThreadTimes(BTreeMap::new()))[0])
}

/// The ticks that a virtual machine's host has given to others, and all ticks so far.
pub fn stolen_ticks() -> Result<(u64, u64)> {
    let text = fs::read_to_string("/proc/stat")?;
    let ticks = text.split_whitespace().skip(1).take(8).map(str::parse);
    let ticks: Vec<u64> = ticks.collect::<Result<_, _>>()?;
    let stolen = ticks.get(7).context("/proc/stat is too short")?;
    Ok((*stolen, ticks.iter().sum()))
}

/// The process's resident memory.
pub fn resident_bytes(pid: u32) -> Result<u64> {
    Ok(field(pid, "smaps_rollup", "Rss:")? << 10)
}

/// The most resident memory that the process has had.
pub fn peak_resident_bytes(pid: u32) -> Result<u64> {
    Ok(field(pid, "status", "VmHWM:")? << 10)
}

/// How many descriptors the process has open.
pub fn descriptors(pid: u32) -> Result<usize> {
    Ok(fs::read_dir(format!("/proc/{pid}/fd"))?.count())
}

/// Raises the soft limit on descriptors to the hard one, for this process and its children.
pub fn allow_descriptors(needed: usize) -> Result<()> {
    let mut limit = getrlimit(Resource::Nofile);
    let allowed = limit.maximum.unwrap_or(u64::MAX);
    ensure!(
        allowed >= needed as u64,
        "{needed} descriptors are needed, and `ulimit -Hn` allows {allowed}"
    );
    limit.current = limit.maximum;
    Ok(setrlimit(Resource::Nofile, limit)?)
}

/// A loopback port that nothing listens on.
pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// The path of `name` in the folder that this program was built into.
pub fn sibling(name: &str) -> Result<String> {
    Ok(std::env::current_exe()?
        .with_file_name(name)
        .display()
        .to_string())
}
