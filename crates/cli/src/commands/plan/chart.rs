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
/// Keeps lines from striking through a label.
const HALO: &str = "stroke='white' stroke-width='3' paint-order='stroke'";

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

/// Left, top, right and bottom.
type Area = [f64; 4];

fn overlaps(a: Area, b: Area) -> bool {
    a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3]
}

fn radius(repair_reads: f64) -> f64 {
    1.5 * repair_reads.sqrt() + 1.5
}

fn dot([x, y, radius]: [f64; 3], attributes: &str, title: &str) -> String {
    let title = format!("<title>{}</title>", escape(title));
    format!("<circle cx='{x:.1}' cy='{y:.1}' r='{radius:.1}' {attributes}>{title}</circle>")
}

/// Room is drawn by the logarithm of what a code adds, which spreads out the lean codes.
struct Axes {
    least_added: f64,
    most_added: f64,
    most_nines: f64,
}

impl Axes {
    fn around(plan: &Plan) -> Self {
        let added = || plan.codes.iter().map(|code| code.overhead - 1.0);
        Self {
            least_added: added().fold(0.2, f64::min).max(1e-3) / 1.3,
            most_added: added().fold(1.0, f64::max) * 1.3,
            most_nines: plan.codes.iter().map(safety).fold(nines(plan.target), f64::max).ceil()
                + 1.0,
        }
    }

    fn x(&self, overhead: f64) -> f64 {
        let above_least = ((overhead - 1.0) / self.least_added).max(1.0);
        MARGIN + (WIDTH - 2.0 * MARGIN) * above_least.log(self.most_added / self.least_added)
    }

    fn y(&self, nines: f64) -> f64 {
        HEIGHT - MARGIN - (HEIGHT - 2.0 * MARGIN) * nines / self.most_nines
    }

    fn grid(&self) -> Vec<String> {
        let centred = "text-anchor='middle' font-size='13'";
        let upright = format!("{centred} transform='rotate(-90)'");
        let mut parts = vec![
            text(WIDTH / 2.0, HEIGHT - 25.0, centred, "Room taken up for each byte of data"),
            text(-HEIGHT / 2.0, 25.0, &upright, "Nines: no loss in a year"),
        ];
        let is_shown = |tick: &f64| (self.least_added..=self.most_added).contains(&(tick - 1.0));
        for tick in [1.02, 1.05, 1.1, 1.2, 1.33, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 100.0] {
            if is_shown(&tick) {
                let x = self.x(tick);
                parts.push(line([x, MARGIN, x, HEIGHT - MARGIN], "stroke='#e4e4e4'"));
                parts.push(text(x, self.y(0.0) + 16.0, "text-anchor='middle'", &tick.to_string()));
            }
        }
        for tick in (0..=self.most_nines as u32).step_by(2).map(f64::from) {
            let y = self.y(tick);
            parts.push(line([MARGIN, y, WIDTH - MARGIN, y], "stroke='#e4e4e4'"));
            parts.push(text(MARGIN - 8.0, y + 4.0, "text-anchor='end'", &tick.to_string()));
        }
        parts
    }
}

fn safety(code: &Candidate) -> f64 {
    nines(code.forecast.durability.loss_probability_1y)
}

fn paint(family: &str) -> String {
    let known = COLOURS.iter().find(|(name, _)| *name == family);
    format!("fill='{}' fill-opacity='0.7'", known.map_or(OTHER_COLOUR, |pair| pair.1))
}

/// The families' colours, and three sizes of dot.
fn legend() -> Vec<String> {
    let families = COLOURS.map(|(family, _)| (family.to_owned(), paint(family), 4.0));
    let sizes = [1.0, 5.0, 20.0].map(|reads| (format!("reads {reads}"), paint(""), radius(reads)));
    let (mut parts, mut x) = (Vec::new(), MARGIN);
    for (name, paint, radius) in families.into_iter().chain(sizes) {
        parts.push(dot([x + radius, 46.0, radius], &paint, &name));
        parts.push(text(x + 2.0 * radius + 4.0, 50.0, "", &name));
        x += 2.0 * radius + 16.0 + CHARACTER_WIDTH * name.len() as f64;
    }
    parts
}

/// A place beside a dot that covers nothing `taken`: right, left, above or below.
fn place_label([x, y, radius]: [f64; 3], width: f64, taken: &[Area]) -> Option<Area> {
    let (gap, half) = (radius + 2.0, LINE_HEIGHT / 2.0);
    let corners = [
        [x + gap, y - half],
        [x - gap - width, y - half],
        [x - width / 2.0, y - gap - LINE_HEIGHT],
        [x - width / 2.0, y + gap],
    ];
    let areas = corners.map(|[left, top]| [left, top, left + width, top + LINE_HEIGHT]);
    let is_inside =
        |area: &Area| area[0] >= MARGIN && area[2] <= WIDTH && area[3] <= HEIGHT - MARGIN;
    areas
        .into_iter()
        .filter(is_inside)
        .find(|&area| !taken.iter().any(|&other| overlaps(area, other)))
}

pub(super) fn draw(plan: &Plan) -> String {
    let axes = Axes::around(plan);
    let goal = axes.y(nines(plan.target));
    let title = "Room against safety. A larger dot reads more to repair a byte.";
    let mut parts = vec![
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' font-family='sans-serif' font-size='11'>"
        ),
        "<rect width='100%' height='100%' fill='white'/>".into(),
        text(MARGIN, 25.0, "font-size='15'", title),
    ];
    parts.extend([axes.grid(), legend()].concat());
    parts.push(line([MARGIN, goal, WIDTH - MARGIN, goal], "stroke='#c00' stroke-dasharray='6 4'"));
    parts.push(text(WIDTH - MARGIN + 5.0, goal + 4.0, "fill='#c00'", "target"));

    let dots = Vec::from_iter(plan.codes.iter().map(|code| {
        [axes.x(code.overhead), axes.y(safety(code)), radius(code.forecast.repair_reads)]
    }));
    let mut taken = Vec::from_iter(dots.iter().map(|&[x, y, r]| [x - r, y - r, x + r, y + r]));
    taken.push([WIDTH - MARGIN, goal - LINE_HEIGHT / 2.0, WIDTH, goal + LINE_HEIGHT / 2.0]);
    // Better codes are labelled first, and a label with no place is left to the tooltip.
    for (code, &circle) in plan.codes.iter().zip(&dots) {
        let is_best = plan.best.as_ref() == Some(&code.code);
        let ring = if is_best { " stroke='black' stroke-width='2'" } else { "" };
        parts.push(dot(circle, &(paint(code.family()) + ring), &code.code));
        let label = if is_best { format!("{} (best)", code.code) } else { code.code.clone() };
        if let Some(area) = place_label(circle, CHARACTER_WIDTH * label.len() as f64, &taken) {
            // Anchored at the end nearest to its dot, since its width is only a guess.
            let (x, anchor) = match area {
                [left, ..] if left > circle[0] => (left, "start"),
                [_, _, right, _] if right < circle[0] => (right, "end"),
                _ => (circle[0], "middle"),
            };
            let weight = if is_best { "bold" } else { "normal" };
            let style = format!("text-anchor='{anchor}' font-weight='{weight}' {HALO}");
            parts.push(text(x, area[3] - 2.0, &style, &label));
            taken.push(area);
        }
    }
    parts.join("\n") + "\n</svg>\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_goes_round_what_is_in_its_way() {
        let circle = [300.0, 300.0, 4.0];
        let right = place_label(circle, 50.0, &[]).unwrap();
        let left = place_label(circle, 50.0, &[right]).unwrap();
        assert!(right[0] > 304.0 && left[2] < 296.0);
        assert_eq!(place_label(circle, 50.0, &[[200.0, 280.0, 400.0, 320.0]]), None);
    }
}
