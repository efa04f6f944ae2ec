#include "lobula/files/calibration.hpp"

#include <fmt/format.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/image.hpp"
#include "lobula/files/text.hpp"
#include "lobula/files/yaml_text.hpp"

namespace lobula {
namespace {

constexpr std::size_t kMaxCalibrationBytes = std::size_t{2} << 20U;
constexpr std::size_t kMaxCalibrationDepth = 32;
constexpr std::size_t kMaxCalibrationKeys = 1000;
/// More than any key that is used has. Aliases could otherwise multiply a long list without end.
constexpr std::size_t kMaxWordsKept = 64;

/// Tools spell one key as camera_matrix, Camera_Matrix and cameraMatrix.
std::string plain_key(std::string_view key) {
  std::string plain = lower_case(key);
  std::erase(plain, '_');
  return plain;
}

/// The top level of a calibration: for each key, its words, which for a matrix are those of its `data`.
class CalibrationEntries {
 public:
  using Keys = std::initializer_list<std::string_view>;

  CalibrationEntries(std::string path, const std::string& camera) : path_(std::move(path)) {
    const std::string text = read_text(path_, kMaxCalibrationBytes);
    if (const std::size_t start = text.find("<opencv_storage"); start != std::string::npos) {
      read_xml(std::string_view(text).substr(start + 1));
      return;
    }
    try {
      read_yaml(text, camera);
    } catch (const YAML::Exception& error) {
      throw InputError(
          fmt::format("{}:{}: this is not valid YAML: {}", path_, error.mark.line + 1, error.msg));
    }
  }

  [[noreturn]] void refuse(std::string_view cause) const {
    throw InputError(fmt::format("{}: {}", path_, cause));
  }

  /// Of the first of these keys that is there; empty if none is.
  std::vector<double> numbers(Keys keys) const {
    for (const std::string_view key : keys) {
      const std::vector<std::string>* words = find(key);
      if (words == nullptr) continue;
      std::vector<double> values;
      for (const std::string& word : *words) {
        const auto value = parse_number(word);
        if (!value || !std::isfinite(*value))
          refuse(fmt::format("{} holds {}, which is no number", key, in_quotes(word)));
        values.push_back(*value);
      }
      return values;
    }
    return {};
  }

  std::string word(std::string_view key) const {
    const std::vector<std::string>* words = find(key);
    return words == nullptr || words->empty() ? "" : lower_case(words->front());
  }

 private:
  const std::vector<std::string>* find(std::string_view key) const {
    if (repeated_.contains(plain_key(key))) refuse(fmt::format("{} is given twice", key));
    const auto entry = words_.find(plain_key(key));
    if (entry == words_.end()) return nullptr;
    if (entry->second.size() >= kMaxWordsKept) refuse(fmt::format("{} holds too many values", key));
    return &entry->second;
  }

  std::vector<std::string>& add(std::string_view key) {
    const auto [entry, is_new] = words_.try_emplace(plain_key(key));
    if (!is_new) repeated_.insert(entry->first);
    return entry->second;
  }

  /// A list, or a list of rows, becomes one run of words.
  static void add_words(const YAML::Node& value, int levels, std::vector<std::string>& words) {
    constexpr std::size_t kLongestWord = 1000;
    if (levels == 0 || !value.IsSequence() || value.size() == 0) {
      if (levels < 2 || value.IsScalar()) words.push_back(value.Scalar().substr(0, kLongestWord));
      return;
    }
    for (auto item = value.begin(); item != value.end() && words.size() < kMaxWordsKept; ++item)
      add_words(*item, levels - 1, words);
  }

  void read_xml(std::string_view text) {
    constexpr std::string_view kBlanks = " \t\n";
    for (std::size_t open = text.find('<'); open != std::string_view::npos; open = text.find('<')) {
      text.remove_prefix(open + 1);
      if (text.starts_with('/')) return;
      const bool is_comment = text.starts_with("!--");
      const std::string name(text.substr(0, text.find_first_of(" \t\n>")));
      const std::size_t close = text.find(is_comment ? "-->" : "</" + name + ">");
      if (close == std::string_view::npos) refuse(fmt::format("ends inside the element {}", in_quotes(name)));
      std::string_view content = text.substr(0, close);
      text.remove_prefix(close + 1);
      if (is_comment) continue;
      const std::size_t data = content.find("<data>");
      content.remove_prefix(content.find('>', data == std::string_view::npos ? 0 : data) + 1);
      content = content.substr(0, content.find('<'));
      auto& words = add(name);
      for (std::size_t at = content.find_first_not_of(kBlanks); at != std::string_view::npos;) {
        const std::size_t end = content.find_first_of(kBlanks, at);
        words.emplace_back(content.substr(at, end - at));
        at = content.find_first_not_of(kBlanks, end);
      }
    }
    refuse("ends before </opencv_storage>");
  }

  void read_yaml(std::string text, const std::string& camera) {
    // OpenCV's first line, `%YAML:1.0`, is not YAML.
    if (const std::size_t at = text.find("%YAML"); at != std::string::npos) text[at] = '#';
    check_yaml_layout(text, path_, kMaxCalibrationDepth);
    const YAML::Node root = YAML::Load(text);
    if (!root.IsMap()) refuse("is not a calibration of OpenCV, ROS or Kalibr");
    const YAML::Node chosen = root[camera.empty() ? "cam0" : camera];
    if (!camera.empty() && !chosen) refuse(fmt::format("has no camera {}", in_quotes(camera)));
    const YAML::Node block = chosen.IsDefined() && chosen.IsMap() ? chosen : root;
    if (block.size() > kMaxCalibrationKeys)
      refuse(fmt::format("has more than the limit of {} keys", kMaxCalibrationKeys));
    for (const auto& entry : block) {
      constexpr std::size_t kMatrixKeys = 8;
      if (entry.second.IsMap() && (entry.second.size() > kMatrixKeys || !entry.second["data"])) continue;
      add_words(entry.second.IsMap() ? entry.second["data"] : entry.second, 2,
                add(entry.first.Scalar().substr(0, 100)));
    }
  }

  std::string path_;
  std::map<std::string, std::vector<std::string>> words_;
  std::set<std::string> repeated_;
};

void read_projection(const CalibrationEntries& entries, Lens& lens) {
  if (const std::string model = entries.word("camera_model"); !model.empty() && model != "pinhole") {
    entries.refuse(
        fmt::format("the camera model {} is not supported; calibrate as pinhole-radtan or pinhole-equi",
                    in_quotes(model)));
  }
  std::vector<double> values = entries.numbers({"intrinsics"});
  if (values.empty()) {
    const std::vector<double> matrix = entries.numbers({"camera_matrix", "K"});
    if (matrix.size() != 9)
      entries.refuse("has neither a camera_matrix of 9 numbers nor Kalibr's intrinsics");
    if (matrix[6] != 0 || matrix[7] != 0 || matrix[8] != 1)
      entries.refuse("camera_matrix should end in 0, 0, 1");
    if (std::abs(matrix[1]) > 1e-4 * std::abs(matrix[0]))
      entries.refuse("camera_matrix has skew, which is not supported");
    values = {matrix[0], matrix[4], matrix[2], matrix[5]};
  }
  if (values.size() != 4) entries.refuse("intrinsics should be the 4 numbers fu, fv, cu, cv");
  if (!(values[0] > 0 && values[1] > 0)) entries.refuse("the focal lengths should be positive");
  lens.focal_px = {values[0], values[1]};
  lens.centre_px = {values[2], values[3]};
}

void read_distortion(const CalibrationEntries& entries, Lens& lens) {
  const std::string model = entries.word("distortion_model");
  const auto is_among = [&](CalibrationEntries::Keys names) {
    return std::find(names.begin(), names.end(), model) != names.end();
  };
  const std::string flag = entries.word("fisheye_model");
  if (!model.empty() || !flag.empty()) lens.model = Lens::Model::pinhole;
  if (is_among({"equidistant", "equi", "fisheye", "kannala_brandt"}) || flag == "1" || flag == "true") {
    lens.model = Lens::Model::fisheye;
  } else if (!is_among({"", "none", "plumb_bob", "rational_polynomial", "radtan", "radial-tangential"})) {
    entries.refuse(fmt::format(
        "the distortion model {} is not supported; use plumb_bob, rational_polynomial, radtan or equidistant",
        in_quotes(model)));
  }
  std::vector<double> values =
      entries.numbers({"distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "D"});
  if (values.size() < 4 && model != "none")
    entries.refuse("should have at least 4 distortion_coefficients, even if they are zero");
  while (!values.empty() && values.back() == 0) values.pop_back();
  const std::size_t most = lens.model == Lens::Model::fisheye ? 4 : lens.distortion.size();
  if (values.size() > most)
    entries.refuse(
        fmt::format("has {} distortion coefficients; this lens model takes {}", values.size(), most));
  std::copy(values.begin(), values.end(), lens.distortion.begin());
}

}  // namespace

Lens read_calibration(const std::string& path, const std::string& camera, Lens::Model if_unnamed) {
  const CalibrationEntries entries(path, camera);
  Lens lens{.model = if_unnamed, .width_px = 0, .height_px = 0};
  read_projection(entries, lens);
  read_distortion(entries, lens);
  std::vector<double> size = entries.numbers({"resolution", "image_size", "camera_resolution"});
  if (size.empty()) {
    size = entries.numbers({"image_width", "width"});
    for (const double height : entries.numbers({"image_height", "height"})) size.push_back(height);
  }
  if (size.empty()) return lens;
  const auto is_side = [](double side) {
    return side >= 1 && side <= kMaxImageSidePx && side == std::floor(side);
  };
  if (size.size() != 2 || !is_side(size[0]) || !is_side(size[1]))
    entries.refuse(
        fmt::format("the image's width and height should be whole numbers from 1 to {}", kMaxImageSidePx));
  lens.width_px = static_cast<int>(size[0]);
  lens.height_px = static_cast<int>(size[1]);
  return lens;
}

std::string calibration_yaml(const Lens& lens) {
  const auto matrix = [](std::string_view name, std::size_t rows, const std::vector<double>& data) {
    return fmt::format("{}:\n  rows: {}\n  cols: {}\n  data: [{}]\n", name, rows, data.size() / rows,
                       fmt::join(data, ", "));
  };
  const auto& k = lens.distortion;
  const bool fisheye = lens.model == Lens::Model::fisheye;
  const bool rational = k[5] != 0 || k[6] != 0 || k[7] != 0;
  const std::pair<const char*, int> pinhole =
      rational ? std::pair("rational_polynomial", 8) : std::pair("plumb_bob", 5);
  const auto [model, count] = fisheye ? std::pair("equidistant", 4) : pinhole;
  const Vector2d& f = lens.focal_px;
  const Vector2d& c = lens.centre_px;
  return fmt::format("image_width: {}\nimage_height: {}\ncamera_name: camera\n", lens.width_px,
                     lens.height_px) +
         matrix("camera_matrix", 3, {f.x(), 0, c.x(), 0, f.y(), c.y(), 0, 0, 1}) +
         fmt::format("distortion_model: {}\n", model) +
         matrix("distortion_coefficients", 1, {k.begin(), k.begin() + count}) +
         matrix("rectification_matrix", 3, {1, 0, 0, 0, 1, 0, 0, 0, 1}) +
         matrix("projection_matrix", 3, {f.x(), 0, c.x(), 0, 0, f.y(), c.y(), 0, 0, 0, 1, 0});
}

}  // namespace lobula
