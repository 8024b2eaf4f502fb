//! A plan as a picture: room across, safety up, and repair traffic as the size of each dot.

use super::Plan;
use super::candidates::Candidate;

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 600.0;
const MARGIN: f64 = 70.0;
/// Safer codes are drawn at this many nines.
const MOST_NINES: f64 = 30.0;
/// The box of a label, for each character and in all.
const CHARACTER_WIDTH: f64 = 6.5;
const LINE_HEIGHT: f64 = 12.0;
const COLOURS: [(&str, &str); 8] = [
    ("mirror", "#000000"),
    ("rs", "#0072b2"),
    ("piggyback", "#56b4e9"),
    ("lrc", "#009e73"),
    ("xorbas", "#999933"),
    ("hlrc", "#e69f00"),
    ("ldpc", "#d55e00"),
    ("ldgm", "#cc79a7"),
];
const OTHER_COLOUR: &str = "#777777";

fn nines(chance: f64) -> f64 {
    (-chance.log10()).clamp(0.0, MOST_NINES)
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!("<text x='{x:.1}' y='{y:.1}' {attributes}>{}</text>", escape(words))
}

fn escape(words: &str) -> String {
    crate::terminal::escape(words).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn line([x1, y1, x2, y2]: [f64; 4], attributes: &str) -> String {
    format!("<path d='M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}' {attributes}/>")
}

pub(super) fn draw(plan: &Plan) -> String {
    let safety = |code: &Candidate| nines(code.forecast.durability.loss_probability_1y);
    let top = plan.codes.iter().map(safety).fold(nines(plan.target), f64::max).ceil() + 1.0;
    let widest = plan.codes.iter().map(|code| code.overhead).fold(2.0, f64::max) * 1.15;
    let x = |overhead: f64| MARGIN + (WIDTH - 2.0 * MARGIN) * overhead.log(widest);
    let y = |nines: f64| HEIGHT - MARGIN - (HEIGHT - 2.0 * MARGIN) * nines / top;

    let mut parts = vec![
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' font-family='sans-serif' font-size='11'>"
        ),
        "<rect width='100%' height='100%' fill='white'/>".into(),
        text(
            MARGIN,
            25.0,
            "font-size='15'",
            "Room against safety. A larger dot reads more to repair a byte.",
        ),
        text(
            WIDTH / 2.0,
            HEIGHT - 25.0,
            "text-anchor='middle' font-size='13'",
            "Room taken up for each byte of data",
        ),
        text(
            -HEIGHT / 2.0,
            25.0,
            "transform='rotate(-90)' text-anchor='middle' font-size='13'",
            "Nines: no loss in a year",
        ),
    ];
    for tick in
        [1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 100.0].into_iter().filter(|&tick| tick <= widest)
    {
        parts.push(line([x(tick), y(0.0), x(tick), y(top)], "stroke='#ddd'"));
        parts.push(text(x(tick), y(0.0) + 16.0, "text-anchor='middle'", &tick.to_string()));
    }
    for tick in (0..=top as u32).step_by(2).map(f64::from) {
        parts.push(line([x(1.0), y(tick), x(widest), y(tick)], "stroke='#ddd'"));
        parts.push(text(MARGIN - 8.0, y(tick) + 4.0, "text-anchor='end'", &tick.to_string()));
    }
    let goal = y(nines(plan.target));
    parts.push(line([x(1.0), goal, x(widest), goal], "stroke='#c00' stroke-dasharray='6 4'"));
    parts.push(text(x(widest) + 5.0, goal + 4.0, "fill='#c00'", "target"));
    for (place, (family, colour)) in (0..).map(f64::from).zip(COLOURS) {
        parts.push(text(
            MARGIN + 75.0 * place,
            48.0,
            &format!("fill='{colour}'"),
            &format!("● {family}"),
        ));
    }

    // Better codes are labelled first, and a label that would cover another is left to the tooltip.
    let (mut labelled, mut labels) = (Vec::<[f64; 3]>::new(), Vec::new());
    for code in &plan.codes {
        let colour = COLOURS
            .iter()
            .find(|(family, _)| *family == code.family())
            .map_or(OTHER_COLOUR, |pair| pair.1);
        let (across, up, radius) =
            (x(code.overhead), y(safety(code)), 2.0 * code.forecast.repair_reads.sqrt() + 1.0);
        parts.push(format!(
            "<circle cx='{across:.1}' cy='{up:.1}' r='{radius:.1}' fill='{colour}' fill-opacity='0.6'><title>{}</title></circle>",
            escape(&code.code)
        ));
        let left = across + radius + 2.0;
        let right = left + CHARACTER_WIDTH * code.code.len() as f64;
        if labelled
            .iter()
            .all(|&[from, to, at]| right < from || left > to || (up - at).abs() > LINE_HEIGHT)
        {
            let weight =
                if plan.best.as_ref() == Some(&code.code) { "font-weight='bold'" } else { "" };
            labels.push(text(left, up + 4.0, weight, &code.code));
            labelled.push([left, right, up]);
        }
    }
    [parts, labels, vec!["</svg>\n".into()]].concat().join("\n")
}
