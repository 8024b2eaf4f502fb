//! `model`'s papers, `plan`, `simulate`, and the explanation in `status`.

use std::fs;

use serde_json::Value;

use crate::harness::{Daemon, Pool, Run, assert_near, stripewise};

fn run(arguments: &str) -> Run {
    Run::of(stripewise(&std::env::temp_dir()).args(arguments.split(' ')))
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn model_gives_each_papers_figure() {
    let papers =
        |arguments: &str| run(&format!("model {arguments} --json")).json()["papers"].take();
    assert_near(number(&papers("rs:6+3")["vinnikov"]["formula_3_hours"]) / 8760.0, 6.04e13, 1e-3);
    assert_near(number(&papers("rs:10+4")["park"]["system_mttdl_days"]), 1.6126e7, 1e-4);
    assert_eq!(
        papers("rs:2+2")["campello"]["no_loss_volume"],
        serde_json::json!([1.0, 0.0, -24.0, 72.0, -64.0])
    );
    let tavory =
        papers("mirror:3 --disk-mttf 100000h --repair-time 8h --detection 4h")["tavory"].take();
    assert_near(number(&tavory["formula_198_hours"]), 2.5e12, 1e-9);
    let cook = papers("rs:8+3 --dead 0.005")["cook"].take();
    assert_near(number(&cook["loss_probability"]), 2.00547e-7, 1e-5);
    assert_eq!(cook["parities_needed"], 3);
    let backblaze = papers("rs:17+3 --disk-mttf 2162963h --repair-time 6.5d")["backblaze"].take();
    assert_near(number(&backblaze["annual_loss_probability"]), 7.354e-12, 1e-4);
    assert!(run("model rs:10+4 --disk-mttf 100h").ok().contains("can't keep up"));
}

#[test]
fn plan_prints_a_configuration_that_starts_a_pool_as_strong() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = "plan --disks 9 --domains 3 --disk-size 1TB --target 1e-9 --replacement-wait 1d --svg plan.svg --json \
        --code rs:7+2 --code rs:6+3 --code mirror:4 --code rs:30+1";
    let plan = Run::of(stripewise(folder.path()).args(arguments.split_whitespace())).json();
    let ranked: Vec<_> =
        plan["codes"].as_array().unwrap().iter().map(|code| &code["code"]).collect();
    assert_eq!(ranked, ["rs:6+3", "mirror:4", "rs:7+2"]);
    assert_eq!([&plan["best"], &plan["unfit"][0]], ["rs:6+3", "rs:30+1"]);
    assert_eq!(plan["codes"][2]["fatal_domains"].as_array().unwrap().len(), 3);
    let picture = fs::read_to_string(folder.path().join("plan.svg")).unwrap();
    // The legend has dots too, but only a code's title has a colon.
    let title = |dot: &str| Some(dot.split_once("<title>")?.1.split_once('<')?.0.to_owned());
    let titles = picture.split("<circle").skip(1).filter_map(title);
    assert_eq!(
        Vec::from_iter(titles.filter(|title| title.contains(':'))),
        ["rs:6+3", "mirror:4", "rs:7+2"]
    );

    (0..9).for_each(|disk| fs::create_dir(folder.path().join(format!("d{disk}"))).unwrap());
    let pasted = plan["configuration"].as_str().unwrap().replace("/mnt/", "");
    let listeners = "listen = '127.0.0.1:0'\nadmin_listen = '127.0.0.1:0'\n";
    fs::write(folder.path().join("pool.toml"), listeners.to_owned() + &pasted).unwrap();
    let daemon = Daemon::start(stripewise(folder.path()).args(["serve", "--config", "pool.toml"]));
    let status = daemon.status();
    assert_eq!(
        status["durability"]["disk_tolerance"],
        plan["codes"][0]["durability"]["disk_tolerance"]
    );
    assert_eq!(status["inputs"]["replacement_seconds"]["value"], 86_400.0);
}

#[test]
fn plan_says_when_a_plain_code_is_best_and_when_none_will_do() {
    let plan = |goal: &str| {
        run(&format!("plan --disks 12 --code rs:8+3 --code mirror:4 --code lrc:6+2+2 {goal}")).ok()
    };
    assert!(plan("--target 6").contains("Plain Reed-Solomon is the best"));
    assert!(plan("--target 6 --rank-by repair-traffic").contains("Plain mirroring is the best"));
    assert!(plan("--target 30").contains("No code meets the target"));
    run("plan --disks 4 --domains 5").refused("more domains than disks");
    run("plan --disks 2 --code rs:10+1").refused("no code");
}

#[test]
fn simulate_prints_the_prediction_beside_the_interval() {
    let arguments = "simulate mirror:2 --disks 4 --extents 8 --losses 10";
    let found = run(&format!("{arguments} --json")).json();
    let [low, high] = [0, 1].map(|end| number(&found["interval_hours"][end]));
    assert!(low < number(&found["observed_hours"]) && number(&found["observed_hours"]) < high);
    assert!(number(&found["predicted_hours"]) > 0.0);
    let correlated = "simulate mirror:3 --disks 5 --extents 8 --disk-mttf 60h --losses 10";
    assert!(run(&format!("{correlated} --correlation 0.7")).ok().contains("was optimistic"));
    run("simulate rs:4+4 --disk-mttf 1y").refused("shorten the disks' lives");
    run("simulate --weibull 0").refused("Weibull");
    run("simulate rs:10+1 --disks 2").refused("too few disks");
}

#[test]
fn status_explains_its_figure() {
    let pool = Pool::new(6, "[classes.STANDARD]\ncode = 'rs:4+2'");
    let daemon = pool.start();
    let text = pool.run(&["status"]).ok();
    for words in [
        "Likeliest loss: /",
        "Best action: add a disk",
        "times less",
        "share one device",
        "Fire, theft",
    ] {
        assert!(text.contains(words), "no {words:?} in {text}");
    }
    let (status, metrics) = (daemon.status(), daemon.metrics());
    for (name, input) in
        status["inputs"].as_object().unwrap().iter().filter(|(_, input)| !input.is_null())
    {
        let source = ("source", input["source"].as_str().unwrap());
        assert_eq!(metrics.values(&format!("model_{name}"), &[source]).len(), 1, "{name}");
    }
}
