//! The commands that talk to a server.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use super::Server;

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(Output { status, stdout, stderr }: Output) -> Ran {
        Ran {
            code: status.code().unwrap(),
            out: String::from_utf8(stdout).unwrap(),
            err: String::from_utf8(stderr).unwrap(),
        }
    }
}

impl Ran {
    /// Asserts success, and gives the output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.out
    }
}

/// A command for this server, whose output goes to pipes.
pub fn command(server: &Server, arguments: &[&str]) -> Command {
    let mut command = server.launch.binary();
    command.args(arguments).env("XMLTM_URL", format!("http://127.0.0.1:{}", server.port()));
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn xmltm(server: &Server, arguments: &[&str], input: impl AsRef<[u8]>) -> Ran {
    let mut child = command(server, arguments).stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_ref()).unwrap();
    child.wait_with_output().unwrap().into()
}
