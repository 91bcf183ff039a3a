//! The README's first screen and the programs in `examples/`, run as they are.

use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::Server;

const SHOP: &str = include_str!("../../examples/shop.xml");

#[test]
fn the_first_screen_of_the_readme_works() {
    let server = Server::start();
    let blocks = include_str!("../../README.md").split("```sh\n").skip(1).filter_map(|block| block.split("```").next());
    let script: String = blocks.filter(|block| block.contains("curl")).collect();
    let script = script.replace("127.0.0.1:8080", &format!("127.0.0.1:{}", server.port()));
    let output = Command::new("sh").args(["-ec", &script]).current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !printed.contains("\"code\""), "{output:?}");
    assert!(printed.contains("\"worth\":73.5"), "{printed}");
    assert!(
        printed.contains("<name>Desk lamp</name>\",") && printed.ends_with(&SHOP.replace(">3<", ">2<")),
        "{printed}"
    );
}

#[test]
fn the_examples_sell_each_lamp_once() {
    let server = Server::start();
    let shop = server.named("shop");
    shop.put("shop.xml", SHOP.replace(">3<", ">6<")).ok();
    let url = format!("http://127.0.0.1:{}/v1/collections/shop", server.port());
    let start = |(program, file): (&str, &str)| {
        let mut command = Command::new(program);
        command.arg(format!("{}/examples/{file}", env!("CARGO_MANIFEST_DIR"))).arg(&url);
        command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap_or_else(|error| panic!("{program}: {error}"))
    };
    let examples = [("bash", "retry.sh"), ("python3", "retry.py"), ("node", "retry.mjs")];
    // Each example first loses a deadlock to an older transaction.
    for example in examples {
        let older = shop.begin(json!({}));
        older.query("//item[@id = 'lamp']/stock").ok();
        let running = start(example);
        crate::support::wait_until("the example to wait", || {
            shop.send("GET", "/locks", "").text().contains("\"granted\":false")
        });
        older.update("replace value of node //item[@id = 'lamp']/stock with //item[@id = 'lamp']/stock - 1").ok();
        older.commit().ok();
        let output = running.wait_with_output().unwrap();
        assert_eq!(output.stdout, b"sold\n", "{output:?}");
    }
    assert_eq!(shop.query("//item[@id = 'lamp']/stock/text()").values(), ["0"]);
    for output in examples.map(start).map(|running| running.wait_with_output().unwrap()) {
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("sold out"), "{output:?}");
    }
    assert_eq!(shop.send("GET", "/transactions", "").json(), json!({"transactions": []}));
}
