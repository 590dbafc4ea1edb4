//! A command on a real pseudo-terminal.

use std::io::{Read, Write};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use pty_process::blocking::Pty;
use rustix::termios::{LocalModes, tcgetattr};

use crate::harness::*;

pub struct Terminal {
    pty: Arc<Pty>,
    child: Child,
    screen: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Terminal {
    pub fn run(command: &Command) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        let variables = command
            .get_envs()
            .map(|(name, value)| (name, value.unwrap()));
        let child = pty_process::blocking::Command::new(command.get_program())
            .args(command.get_args())
            .env_clear()
            .envs(variables)
            .spawn(pts)
            .unwrap();
        let (pty, screen) = (Arc::new(pty), Arc::<Mutex<Vec<u8>>>::default());
        let (source, sink) = (pty.clone(), screen.clone());
        let reader = thread::spawn(move || {
            let mut chunk = [0; 4096];
            while let Ok(length @ 1..) = (&*source).read(&mut chunk) {
                sink.lock().extend(&chunk[..length]);
            }
        });
        Self {
            pty,
            child,
            screen,
            reader,
        }
    }

    pub fn screen(&self) -> String {
        String::from_utf8_lossy(&self.screen.lock()).replace("\r\n", "\n")
    }

    pub fn echoes(&self) -> bool {
        let modes = tcgetattr(&*self.pty).unwrap().local_modes;
        modes.contains(LocalModes::ECHO)
    }

    pub async fn awaits(&self, question: &str) {
        let is_asked = async || self.screen().ends_with(question);
        eventually(&format!("it asks {question:?}"), is_asked).await;
    }

    pub async fn answer(&self, question: &str, keys: &str) {
        self.awaits(question).await;
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
    }

    pub async fn answer_unseen(&self, question: &str, keys: &str) {
        self.awaits(question).await;
        eventually("typing is hidden", async || !self.echoes()).await;
        self.answer(question, keys).await;
    }

    pub async fn end(&mut self) -> ExitStatus {
        eventually("its output ends", async || self.reader.is_finished()).await;
        eventually_some("it ends", async || self.child.try_wait().unwrap()).await
    }

    /// All that was shown by a command that must exit with this code.
    pub async fn exits(mut self, code: i32) -> String {
        assert_eq!(self.end().await.code(), Some(code));
        self.screen()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if thread::panicking() {
            eprintln!("the terminal showed:\n{}", self.screen());
        }
    }
}
