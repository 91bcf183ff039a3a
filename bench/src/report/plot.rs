//! SVG plots: a grid of panels, of horizontal bars or of lines.

use std::fmt::Write;

use super::number;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, and two more.
const COLOURS: [&str; 9] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#777777", "#882255", "#222222"];
const WIDTH: f64 = 920.0;
const PANEL: f64 = WIDTH / 2.0;

/// A series, which has one colour; a place on the x axis, or the end of a bar's label; and a value.
pub type Point = (String, String, f64);

#[derive(Clone)]
pub struct Panel {
    pub title: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    Logarithmic,
}

struct Canvas {
    svg: String,
    series: Vec<String>,
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(name) {
            seen.push(name.clone());
        }
        seen
    })
}

impl Canvas {
    fn new(title: &str, panels: &[Panel]) -> Canvas {
        let series = distinct(panels.iter().flat_map(|panel| &panel.points).map(|point| &point.0));
        let mut canvas = Canvas { svg: String::new(), series };
        canvas.text(16.0, 28.0, "font-size='16' font-weight='bold'", title);
        canvas
    }

    fn put(&mut self, markup: std::fmt::Arguments) {
        writeln!(self.svg, "{markup}").expect("a string takes any text");
    }

    fn text(&mut self, x: f64, y: f64, style: &str, text: &str) {
        let text = text.replace('&', "&amp;").replace('<', "&lt;");
        self.put(format_args!("<text x='{x:.1}' y='{y:.1}' {style}>{text}</text>"));
    }

    fn index(&self, series: &str) -> usize {
        self.series.iter().position(|name| name == series).unwrap_or(0)
    }

    fn colour(&self, series: &str) -> &'static str {
        COLOURS[self.index(series) % COLOURS.len()]
    }

    /// Dashes and marks tell apart lines that lie on one another.
    fn line(&mut self, series: &str, points: &[(f64, f64)]) {
        let (colour, index) = (self.colour(series), self.index(series));
        let dashes = ["none", "7 3", "2 3"][index % 3];
        let path: String = points.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        self.put(format_args!(
            "<polyline points='{path}' fill='none' stroke='{colour}' stroke-width='2' stroke-dasharray='{dashes}'/>"
        ));
        for (x, y) in points {
            let (x, y, rounding) = (x - 3.0, y - 3.0, index % 2 * 3);
            self.put(format_args!(
                "<rect x='{x:.1}' y='{y:.1}' width='6' height='6' rx='{rounding}' fill='{colour}'/>"
            ));
        }
    }

    /// Gives the y below it.
    fn legend(&mut self) -> f64 {
        let (mut x, mut y) = (20.0, 52.0);
        for name in self.series.clone() {
            let width = 54.0 + 6.2 * name.len() as f64;
            if x + width > WIDTH {
                (x, y) = (20.0, y + 20.0);
            }
            self.line(&name, &[(x, y - 4.0), (x + 26.0, y - 4.0)]);
            self.text(x + 34.0, y, "", &name);
            x += width;
        }
        y + 10.0
    }

    fn finish(self, height: f64) -> String {
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' viewBox='0 0 {WIDTH} {height}' \
             font-family='Helvetica, Arial, sans-serif' font-size='12' fill='#222'>\n\
             <rect width='100%' height='100%' fill='white'/>\n{}</svg>\n",
            self.svg
        )
    }
}

/// Each panel has a scale of its own, from zero, and each bar its value.
pub fn bars(title: &str, panels: &[Panel]) -> String {
    let mut canvas = Canvas::new(title, panels);
    let mut top = 44.0;
    for row in panels.chunks(2) {
        for (panel, left) in row.iter().zip([16.0, PANEL + 8.0]) {
            canvas.text(left, top + 16.0, "font-weight='bold'", &panel.title);
            let most = panel.points.iter().map(|point| point.2).fold(f64::MIN_POSITIVE, f64::max);
            for (index, (series, place, value)) in panel.points.iter().enumerate() {
                let (x, y) = (left + 140.0, top + 24.0 + 18.0 * index as f64);
                let (width, colour) = ((240.0 * value / most).max(1.0), canvas.colour(series));
                canvas.text(x - 6.0, y + 11.0, "text-anchor='end'", &format!("{series}{place}"));
                canvas.put(format_args!("<rect x='{x}' y='{y}' width='{width:.1}' height='14' fill='{colour}'/>"));
                canvas.text(x + width + 5.0, y + 11.0, "", &number(*value));
            }
        }
        top += 32.0 + 18.0 * row.iter().map(|panel| panel.points.len()).max().unwrap_or(0) as f64;
    }
    canvas.finish(top + 8.0)
}

/// Round values that enclose all those given.
fn ticks(values: impl Iterator<Item = f64> + Clone, scale: Scale) -> Vec<f64> {
    let positive = values.filter(|value| *value > 0.0);
    let (least, most) = (positive.clone().reduce(f64::min).unwrap_or(1.0), positive.reduce(f64::max).unwrap_or(1.0));
    if scale == Scale::Logarithmic {
        let low = least.log10().floor() as i32;
        return (low..=(most.log10().ceil() as i32).max(low + 1)).map(|power| 10f64.powi(power)).collect();
    }
    let unit = 10f64.powf((most / 5.0).log10().floor());
    let step = [1.0, 2.0, 5.0].map(|it| it * unit).into_iter().find(|step| most <= 5.0 * step).unwrap_or(10.0 * unit);
    (0..=(most / step).ceil() as u32).map(|index| f64::from(index) * step).collect()
}

pub fn lines(title: &str, x_axis: &str, scale: Scale, panels: &[Panel]) -> String {
    const HEIGHT: f64 = 200.0;
    let mut canvas = Canvas::new(title, panels);
    let mut top = canvas.legend();
    let warp = |value: f64| if scale == Scale::Logarithmic { value.log10() } else { value };
    for row in panels.chunks(2) {
        for (panel, left) in row.iter().zip([72.0, PANEL + 64.0]) {
            let (width, bottom) = (PANEL - 88.0, top + 36.0 + HEIGHT);
            canvas.text(left - 56.0, top + 20.0, "font-weight='bold'", &panel.title);
            let ticks = ticks(panel.points.iter().map(|point| point.2), scale);
            let (low, high) = (warp(ticks[0]), warp(ticks[ticks.len() - 1]));
            let y = |value: f64| bottom - HEIGHT * ((warp(value) - low) / (high - low)).max(0.0);
            for tick in ticks {
                canvas.put(format_args!("<path d='M{left} {:.1}h{width}' stroke='#ddd'/>", y(tick)));
                canvas.text(left - 6.0, y(tick) + 4.0, "text-anchor='end' fill='#555'", &number(tick));
            }
            let places = distinct(panel.points.iter().map(|point| &point.1));
            let x = |place: &String| {
                left + width * (places.iter().position(|it| it == place).unwrap_or(0) as f64 + 0.5)
                    / places.len() as f64
            };
            places.iter().for_each(|place| canvas.text(x(place), bottom + 16.0, "text-anchor='middle'", place));
            canvas.text(left + width / 2.0, bottom + 33.0, "text-anchor='middle' fill='#555'", x_axis);
            // The first series is drawn last, on top.
            for series in canvas.series.clone().iter().rev() {
                let own = panel.points.iter().filter(|point| point.0 == *series);
                canvas.line(series, &own.map(|(_, place, value)| (x(place), y(*value))).collect::<Vec<_>>());
            }
        }
        top += HEIGHT + 80.0;
    }
    canvas.finish(top)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        assert_eq!(ticks([3.0, 730.0].into_iter(), Scale::Linear), [0.0, 200.0, 400.0, 600.0, 800.0]);
        assert_eq!(ticks([0.0, 3.0, 730.0].into_iter(), Scale::Logarithmic), [1.0, 10.0, 100.0, 1000.0]);
    }

    #[test]
    fn plots_are_well_formed_whatever_they_show() {
        let panels = [Panel { title: "a < b & c".into(), points: vec![("s".into(), "x".into(), 0.0)] }];
        for svg in
            [bars("t", &panels), lines("t", "x", Scale::Linear, &panels), lines("t", "x", Scale::Logarithmic, &panels)]
        {
            assert!(roxmltree::Document::parse(&svg).unwrap().descendants().any(|it| it.text() == Some("a < b & c")));
            assert!(!svg.contains("NaN") && !svg.contains("inf"));
        }
    }
}
