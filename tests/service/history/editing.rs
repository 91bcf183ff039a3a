//! `xmltm edit`, with an editor that waits while the test plays the user and the other writers.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{Client, Ran, Server, command, wait_for};

const NAME: &str = "it's/a book.xml";
const BOOK: &str = "<book>\n <one>first</one>\n <two>second</two>\n</book>\n";

/// It notes its arguments, and ends with the status that the test leaves for it, or when the folder has gone.
const EDITOR: &str = r#"
printf '%s\n' "$@" > opening && mv opening opened
until [ -s status ] || [ ! -e opened ]; do sleep 0.02; done
exit "$(cat status)"
"#;

struct Editing {
    running: Child,
    folder: PathBuf,
    file: PathBuf,
}

impl Editing {
    fn open(server: &Server, options: &[&str]) -> Editing {
        let folder = server.launch.scratch().to_owned();
        fs::write(folder.join("my editor"), EDITOR).unwrap();
        let mut edit = command(server, &[&["edit", "c", NAME], options].concat());
        let running = edit.env("VISUAL", "sh 'my editor' --wait").env("EDITOR", "false").spawn().unwrap();
        let arguments = wait_for("the editor", || fs::read_to_string(folder.join("opened")).ok());
        Editing { running, folder, file: arguments.strip_prefix("--wait\n").unwrap().trim_end().into() }
    }

    fn replace(self, old: &str, new: &str) -> Editing {
        replace_in(&self.file, old, new);
        self
    }

    fn close(self, status: u8) -> (Ran, PathBuf) {
        fs::write(self.folder.join("status"), status.to_string()).unwrap();
        let ran = self.running.wait_with_output().unwrap().into();
        for name in ["opened", "status"] {
            fs::remove_file(self.folder.join(name)).unwrap();
        }
        (ran, self.file)
    }
}

fn replace_in(file: &Path, old: &str, new: &str) {
    fs::write(file, fs::read_to_string(file).unwrap().replace(old, new)).unwrap();
}

fn start() -> (Server, Client) {
    let server = Server::start();
    let c = server.named("c");
    c.put(NAME, BOOK).ok();
    (server, c)
}

/// Pastes the `xmltm put` that a failure has suggested into a shell.
#[track_caller]
fn follow_advice(server: &Server, failed: &Ran, file: &Path) {
    assert!(failed.err.contains(&format!("kept in {}\n", file.display())), "{failed:?}");
    let advice = failed.err.lines().find_map(|line| line.trim().strip_prefix("xmltm put ")).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("\"$0\" put {advice}"), env!("CARGO_BIN_EXE_xmltm")]);
    Ran::from(shell.env("XMLTM_URL", format!("http://127.0.0.1:{}", server.port())).output().unwrap()).ok();
}

#[test]
fn an_edit_is_merged_with_a_commit_in_between() {
    let (server, c) = start();
    let editing = Editing::open(&server, &["-m", "mine", "--author", "ann"]).replace("first", "mine");
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode(&editing.file), mode(editing.file.parent().unwrap())], [0o600, 0o700]);
    c.update("replace value of node //two with 'theirs'").ok();
    // Ctrl-C in an editor reaches its parent too.
    kill(Pid::from_raw(editing.running.id().cast_signed()), Signal::SIGINT).unwrap();
    let (ran, file) = editing.close(0);
    assert_eq!(ran.ok(), format!("stored {NAME}, version 3, merged with the changes of others\n"));
    assert_eq!(c.get(NAME).text(), BOOK.replace("first", "mine").replace("second", "theirs"));
    let commit = c.param("since", 2).send("GET", "/changes", "").json()["commits"][0].take();
    assert_eq!([&commit["author"], &commit["message"]], ["ann", "mine"]);
    assert!(!file.parent().unwrap().exists());
}

#[test]
fn an_unchanged_file_is_not_sent() {
    let (mut server, _) = start();
    let editing = Editing::open(&server, &[]).replace("first", "first");
    server.terminate();
    let (ran, file) = editing.close(0);
    assert_eq!(ran.ok(), format!("{NAME} is unchanged, so nothing was sent\n"));
    assert!(!file.exists());
}

#[test]
fn a_conflict_is_shown_and_the_file_is_kept() {
    let (server, c) = start();
    let editing = Editing::open(&server, &["-m", "it's $mine"]).replace("first", "mine").replace("second", "also mine");
    c.update("replace value of node //one with 'theirs\u{9b}'").ok();
    let (ran, file) = editing.close(0);
    assert!(ran.code == 1 && ran.err.contains("/book/one"), "{ran:?}");
    assert!(ran.err.contains("    base:   first\n    yours:  mine\n    theirs: theirs\\u009b\n"), "{ran:?}");
    assert_eq!(fs::read_to_string(&file).unwrap(), BOOK.replace("first", "mine").replace("second", "also mine"));

    replace_in(&file, ">mine", ">first");
    follow_advice(&server, &ran, &file);
    assert_eq!(c.query("/book/*/text()").values(), ["theirs\u{9b}", "also mine"]);
    assert_eq!(c.param("since", 2).send("GET", "/changes", "").json()["commits"][0]["message"], "it's $mine");
}

#[test]
fn after_any_other_failure_the_advice_saves_the_work() {
    let (mut server, c) = start();
    let (ran, file) = Editing::open(&server, &[]).replace("first", "<1").close(0);
    assert!(ran.code == 1 && ran.err.contains("line 2") && ran.err.contains("malformed-xml"), "{ran:?}");
    replace_in(&file, "<1", "mended");
    c.update("replace value of node //two with 'theirs'").ok();
    follow_advice(&server, &ran, &file);
    assert_eq!(c.query("/book/*/text()").values(), ["mended", "theirs"]);

    let (ran, file) = Editing::open(&server, &[]).replace("mended", "crashed").close(9);
    assert!(ran.code == 1 && ran.err.contains("the editor"), "{ran:?}");
    assert_eq!(c.query("//one/text()").values(), ["mended"]);
    follow_advice(&server, &ran, &file);

    let editing = Editing::open(&server, &[]).replace("crashed", "away");
    server.terminate();
    let (ran, file) = editing.close(0);
    assert_eq!(ran.code, 3, "{ran:?}");
    server.restart();
    follow_advice(&server, &ran, &file);

    let editing = Editing::open(&server, &[]).replace("away", "deleted");
    c.delete(NAME).ok();
    let (ran, file) = editing.close(0);
    follow_advice(&server, &ran, &file);
    assert_eq!(c.query("/book/*/text()").values(), ["deleted", "theirs"]);
}

#[test]
fn a_failure_in_json_names_the_file_and_its_base() {
    let (server, c) = start();
    let etag = c.get(NAME).header("etag").unwrap().to_owned();
    let editing = Editing::open(&server, &["--json"]).replace("first", "mine");
    c.update("delete node //one").ok();
    let (ran, file) = editing.close(0);
    let problem: Value = serde_json::from_str(&ran.err).unwrap();
    assert_eq!([&problem["code"], &problem["file"], &problem["base"]], ["conflict", file.to_str().unwrap(), &etag]);
    assert!(fs::read_to_string(file).unwrap().contains("mine"));
}
