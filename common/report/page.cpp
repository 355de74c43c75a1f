#include "common/report/page.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "common/messages.h"

namespace retread::report {
namespace {

constexpr int lines_of_context = 2;
constexpr std::size_t longest_line = 400;

constexpr std::string_view style = R"(
:root { color-scheme: light dark; --ink: #1c2430; --faint: #5a6675; --paper: #fff; --panel: #f3f5f8;
  --rule: #cfd6df; --culprit: #b3261e; --glow: #fdeceb; --s0: #1b63c4; --s1: #b35900; --s2: #17794d; }
@media (prefers-color-scheme: dark) { :root { --ink: #e3e8ef; --faint: #9aa6b5; --paper: #14181e;
  --panel: #1e242d; --rule: #3a4452; --culprit: #ff8a80; --glow: #3d2323; --s0: #79b0ff; --s1: #ffb366;
  --s2: #6fd3a3; } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper);
  max-width: 78rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; } h3 { margin: 0 0 .2rem; }
section { border: 1px solid var(--rule); border-radius: 6px; padding: 1rem; margin: 1rem 0; overflow-x: auto; }
section > p { margin: 0 0 .6rem; color: var(--faint); }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .25rem .7rem; }
table.plain tr { border-bottom: 1px solid var(--rule); }
table.plain td { overflow-wrap: break-word; }
table.lanes { width: 100%; table-layout: fixed; min-width: 46rem; }
table.lanes th { border-bottom: 1px solid var(--rule); }
th.source { width: 48%; }
td.lane { background: linear-gradient(var(--rule), var(--rule)) 1.4rem 0 / 2px 100% no-repeat; }
.step { border: 1px solid var(--faint); border-radius: 4px; padding: .3rem .5rem; background: var(--panel); }
.step.culprit { border: 2px solid var(--culprit); background: var(--glow); }
.step.due { border-style: dashed; background: var(--paper); }
.step small, .missing { display: block; color: var(--faint); }
pre { margin: 0; padding: .3rem 0; background: var(--panel); font: 12.5px/1.4 ui-monospace, monospace;
  overflow-x: auto; }
pre > * { display: block; padding: 0 .5rem; }
pre mark { background: var(--glow); color: inherit; font-weight: bold; }
ol { margin: .2rem 0; font-size: 13px; }
svg { width: 100%; max-width: 46rem; } svg text { fill: var(--faint); font-size: 12px; }
svg line { stroke: var(--rule); } svg polyline { fill: none; stroke: currentColor; stroke-width: 2; }
svg circle, svg g text { fill: currentColor; }
)";

std::string escaped(std::string_view text) {
  std::string html;
  for (const char character : printable(text)) {
    const bool special = std::string_view("<>&\"'").find(character) != std::string_view::npos;
    html += special ? fmt::format("&#{};", int{character}) : std::string(1, character);
  }
  return html;
}

std::string element(std::string_view tag, std::string_view text) {
  return fmt::format("<{0}>{1}</{0}>", tag, escaped(text));
}

std::string row_of(std::string_view tag, const std::vector<std::string>& cells) {
  std::string row;
  for (const std::string& cell : cells) row += element(tag, cell);
  return row;
}

std::string without_tabs(std::string_view line) {
  std::string text;
  for (const char character : line.substr(0, longest_line)) {
    text.append(character == '\t' ? 4 - text.size() % 4 : 1, character == '\t' ? ' ' : character);
  }
  return text;
}

std::string box_of(const Step& step) {
  constexpr std::array classes{"step", "step culprit", "step due"};
  std::string box = fmt::format(R"(<div class="{}">{} {})", classes.at(static_cast<std::size_t>(step.mark)),
                                element("b", step.action), escaped(describe(step.place)));
  if (!step.note.empty()) box += element("small", step.note);
  if (!step.backtrace.empty()) {
    box += "<details><summary>backtrace</summary><ol>";
    for (const Place& frame : step.backtrace) box += element("li", describe(frame));
    box += "</ol></details>";
  }
  return box + "</div>";
}

}  // namespace

std::string describe(const Place& place) {
  std::string text = place.address;
  if (!place.file.empty())
    text = fmt::format("{}:{}", place.file.substr(place.file.rfind('/') + 1), place.line);
  if (!place.function.empty()) text += (text.empty() ? "in " : " in ") + place.function;
  return text.empty() ? "an unknown place" : text;
}

Page::Page(std::string title, SourceFiles sources) : title_(std::move(title)), sources_(std::move(sources)) {}

void Page::heading(std::string_view text) { body_ += element("h2", text) + "\n"; }

void Page::paragraph(std::string_view text) { body_ += element("p", text) + "\n"; }

void Page::table(const std::vector<std::string>& columns, const std::vector<std::vector<std::string>>& rows) {
  body_ += R"(<table class="plain"><tr>)" + row_of("th", columns) + "</tr>\n";
  for (const std::vector<std::string>& row : rows) body_ += "<tr>" + row_of("td", row) + "</tr>\n";
  body_ += "</table>\n";
}

std::string Page::source_of(const Step& step) {
  const Place& place = step.place;
  if (place.file.empty()) return R"(<span class="missing">no debug information</span>)";
  const std::vector<std::string>& lines = sources_.lines_of(place.file);
  if (place.line < 1 || place.line > std::ssize(lines)) {
    return fmt::format(R"(<span class="missing">source not found: {}</span>)", escaped(place.file));
  }
  std::string html = "<pre>";
  const int last = std::min(place.line + lines_of_context, static_cast<int>(lines.size()));
  for (int line = std::max(1, place.line - lines_of_context); line <= last; ++line) {
    html += element(line == place.line ? "mark" : "span",
                    fmt::format("{:4}  {}", line, without_tabs(lines[line - 1])));
  }
  return html + "</pre>";
}

void Page::interleaving(const Interleaving& interleaving) {
  body_ += "<section>" + element("h3", interleaving.title) + element("p", interleaving.summary);
  if (!interleaving.steps.empty()) {
    body_ += R"(<table class="lanes"><tr>)" + row_of("th", interleaving.lanes) +
             R"(<th class="source">source</th></tr>)";
    for (const Step& step : interleaving.steps) {
      body_ += "\n<tr>";
      for (std::size_t lane = 0; lane < interleaving.lanes.size(); ++lane) {
        body_ += fmt::format(R"(<td class="lane">{}</td>)", lane == step.lane ? box_of(step) : "");
      }
      body_ += "<td>" + source_of(step) + "</td></tr>";
    }
    body_ += "</table>";
  }
  body_ += "</section>\n";
}

void Page::curve(std::string_view x_name, const std::vector<Series>& all_series) {
  constexpr double left = 60;
  constexpr double width = 480;
  constexpr double bottom = 215;
  constexpr double height = 200;
  constexpr std::size_t colours = 3;
  Series::Point most{1, 1};
  for (const Series& series : all_series) {
    for (const auto [x, y] : series.points) most = {std::max(most.x, x), std::max(most.y, y)};
  }
  const auto across = [&](std::uint64_t x) { return left + width * double(x) / double(most.x); };
  const auto up = [&](std::uint64_t y) { return bottom - height * double(y) / double(most.y); };

  body_ += fmt::format(R"(<svg viewBox="0 0 700 260" role="img" aria-label="curve by {}">)", escaped(x_name));
  for (const std::uint64_t y : {std::uint64_t{0}, most.y / 2, most.y}) {
    body_ += fmt::format(R"(<line x1="{0}" x2="{1}" y1="{2:.1f}" y2="{2:.1f}"/>)"
                         R"(<text x="{3}" y="{2:.1f}" dy="4" text-anchor="end">{4}</text>)",
                         left, left + width, up(y), left - 8, y);
  }
  const auto label = [&](double x, double y, const std::string& text) {
    body_ += fmt::format(R"(<text x="{:.1f}" y="{}" text-anchor="middle">{}</text>)", x, y, escaped(text));
  };
  for (const std::uint64_t x : {std::uint64_t{0}, most.x / 2, most.x}) {
    label(across(x), bottom + 18, std::to_string(x));
  }
  label(left + width / 2, bottom + 38, std::string(x_name));
  for (std::size_t index = 0; index < all_series.size(); ++index) {
    std::string line;
    std::string dots;
    for (const auto [x, y] : all_series[index].points) {
      line += fmt::format("{:.1f},{:.1f} ", across(x), up(y));
      dots += fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="3"><title>{}: {}</title></circle>)",
                          across(x), up(y), x, y);
    }
    body_ += fmt::format(R"svg(<g style="color: var(--s{})"><polyline points="{}"/>{})svg"
                         R"(<text x="{}" y="{}">{}</text></g>)",
                         index % colours, line, dots, left + width + 20, 20 + 18 * index,
                         escaped(all_series[index].name));
  }
  body_ += "</svg>\n";
}

std::string Page::html() const {
  return fmt::format(
      "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"
      "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
      "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
      "'unsafe-inline'\">\n"
      "{}\n<style>{}</style></head>\n<body>{}\n{}</body></html>\n",
      element("title", title_), style, element("h1", title_), body_);
}

}  // namespace retread::report
