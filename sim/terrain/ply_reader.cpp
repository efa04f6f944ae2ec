// PLY: a header that lists elements and their properties, then their values as text or in binary. Only the
// vertices' x, y and z and the faces' corners are used.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "lobula/files/text.hpp"
#include "lobula/sim/terrain/mesh_files.hpp"
#include "lobula/sim/terrain/words.hpp"

namespace lobula {
namespace {

constexpr std::size_t kMaxPlyHeaderBytes = std::size_t{1} << 20U;

struct PlyType {
  std::string_view name;
  std::string_view other_name;
  std::size_t bytes;
  double (*load)(const char*);
};

template <class Number>
constexpr PlyType ply_type(std::string_view name, std::string_view other_name) {
  return {name, other_name, sizeof(Number), [](const char* bytes) {
            Number number{};
            std::memcpy(&number, bytes, sizeof number);
            return static_cast<double>(number);
          }};
}

constexpr std::array kPlyTypes{
    ply_type<std::int8_t>("char", "int8"),    ply_type<std::uint8_t>("uchar", "uint8"),
    ply_type<std::int16_t>("short", "int16"), ply_type<std::uint16_t>("ushort", "uint16"),
    ply_type<std::int32_t>("int", "int32"),   ply_type<std::uint32_t>("uint", "uint32"),
    ply_type<float>("float", "float32"),      ply_type<double>("double", "float64")};

struct PlyProperty {
  std::string name;
  const PlyType* type;
  const PlyType* length_type;  ///< Null unless it is a list.

  bool is_corners() const {
    return length_type != nullptr && (name == "vertex_indices" || name == "vertex_index");
  }
  std::optional<int> axis() const {
    if (length_type != nullptr || name.size() != 1 || name[0] < 'x' || name[0] > 'z') return std::nullopt;
    return name[0] - 'x';
  }
};

struct PlyElement {
  std::string name;
  std::size_t count;
  std::vector<PlyProperty> properties;
};

struct PlyHeader {
  std::string format;
  std::vector<PlyElement> elements;
};

const PlyType* ply_type_at(const WordReader& reader, std::size_t word) {
  const std::string name = lower_case(reader.words()[word]);
  for (const PlyType& type : kPlyTypes) {
    if (name == type.name || name == type.other_name) return &type;
  }
  throw reader.error(in_quotes(name) + " is no type of PLY");
}

void add_ply_element(const WordReader& reader, PlyHeader& header) {
  const double count = reader.number(2);
  if (!(count >= 0 && count <= kMaxFileBytes) || count != std::floor(count))
    throw reader.error(in_quotes(reader.words()[2]) + " is no count of elements");
  const std::string name = lower_case(reader.words()[1]);
  if ((name == "vertex" || name == "face") && count > kMaxTriangles)
    throw reader.error(over_the_mesh_limit());
  header.elements.push_back({name, static_cast<std::size_t>(count), {}});
}

void add_ply_property(const WordReader& reader, PlyHeader& header) {
  const std::span<const std::string_view> words = reader.words();
  const bool is_list = words.size() > 1 && equal_ignoring_case(words[1], "list");
  if (header.elements.empty() || words.size() != (is_list ? 5 : 3))
    throw reader.error("a property needs an element before it, a type and a name");
  header.elements.back().properties.push_back({lower_case(words.back()),
                                               ply_type_at(reader, words.size() - 2),
                                               is_list ? ply_type_at(reader, 2) : nullptr});
}

/// Leaves the reader at the header's last line.
PlyHeader read_ply_header(WordReader& reader) {
  PlyHeader header;
  while (reader.next_line()) {
    const std::string word = lower_case(reader.words()[0]);
    if (word == "end_header") return header;
    if (word == "format" && reader.words().size() > 1) header.format = lower_case(reader.words()[1]);
    if (word == "element") add_ply_element(reader, header);
    if (word == "property") add_ply_property(reader, header);
  }
  throw reader.error("the header ends without 'end_header', or is over the limit of 1 MiB");
}

/// The values after the header, one by one.
class PlyValues {
 public:
  PlyValues(WordReader& text, std::string path)
      : text_(&text), word_(text.words().size()), path_(std::move(path)) {}
  PlyValues(std::string_view bytes, bool is_big_endian, std::string path)
      : bytes_(bytes), is_big_endian_(is_big_endian), path_(std::move(path)) {}

  void start(const PlyElement& element, std::size_t index) {
    element_ = &element;
    index_ = index;
    if (text_ == nullptr) return;
    if (word_ < text_->words().size()) throw text_->error("has more values than the header states");
    if (!text_->next_line()) throw error("the file is cut short");
    word_ = 0;
  }

  double next(const PlyType& type) {
    if (text_ != nullptr) return text_->number(word_++);
    if (bytes_.size() < type.bytes) throw error("the file is cut short");
    std::array<char, sizeof(double)> number{};
    std::copy_n(bytes_.begin(), type.bytes, number.begin());
    if (is_big_endian_) std::reverse(number.begin(), number.begin() + type.bytes);
    bytes_.remove_prefix(type.bytes);
    return type.load(number.data());
  }

  InputError error(const std::string& cause) const {
    const std::string what =
        fmt::format("{} {} of {}: {}", in_quotes(element_->name), index_ + 1, element_->count, cause);
    return text_ != nullptr ? text_->error(what) : InputError(path_ + ": " + what);
  }

 private:
  WordReader* text_ = nullptr;
  std::size_t word_ = 0;
  std::string_view bytes_;
  bool is_big_endian_ = false;
  std::string path_;
  const PlyElement* element_ = nullptr;
  std::size_t index_ = 0;
};

bool is_count_below(double value, double end) {
  return value >= 0 && value < end && value == std::floor(value);
}

/// Reads one element's values, and keeps those that place a vertex or a face.
void read_ply_record(const PlyElement& element, PlyValues& values, std::size_t vertex_count, Vector3d& place,
                     std::vector<std::uint32_t>& corners) {
  corners.clear();
  for (const PlyProperty& property : element.properties) {
    const bool keeps = element.name == "face" && property.is_corners();
    const double length = property.length_type != nullptr ? values.next(*property.length_type) : 1;
    if (keeps && !(length >= 3 && length + corners.size() <= kMaxCorners))
      throw values.error(fmt::format("a face needs 3 to {} corners; this has {}", kMaxCorners, length));
    if (!is_count_below(length, kMaxFileBytes)) throw values.error(fmt::format("{} is no length", length));
    for (auto left = static_cast<std::size_t>(length); left > 0; --left) {
      const double value = values.next(*property.type);
      if (const auto axis = property.axis()) place[*axis] = value;
      if (!keeps) continue;
      if (!is_count_below(value, static_cast<double>(vertex_count))) {
        throw values.error(fmt::format(
            "there is no vertex {}: they count from 0, and {} come before the faces", value, vertex_count));
      }
      corners.push_back(static_cast<std::uint32_t>(value));
    }
  }
}

TriangleMesh read_ply_elements(const PlyHeader& header, PlyValues values) {
  TriangleMesh mesh;
  std::vector<std::uint32_t> corners;
  for (const PlyElement& element : header.elements) {
    for (std::size_t index = 0; index < element.count && !element.properties.empty(); ++index) {
      values.start(element, index);
      Vector3d place = Vector3d::Constant(kNan);
      read_ply_record(element, values, mesh.vertices.size(), place, corners);
      if (element.name == "vertex") {
        if (!place.allFinite()) throw values.error("a vertex must have a finite x, y and z");
        mesh.vertices.push_back(place);
      }
      if (!corners.empty()) add_polygon(corners, mesh);
      if (std::max(mesh.vertices.size(), mesh.triangles.size()) > kMaxTriangles)
        throw values.error(over_the_mesh_limit());
    }
  }
  return mesh;
}

/// The length of a binary file's header with its line end, or zero for a file of text.
std::size_t binary_ply_header_bytes(std::string_view bytes) {
  const std::string_view head = bytes.substr(0, kMaxPlyHeaderBytes);
  constexpr std::string_view kLastLine = "\nend_header";
  const std::size_t last_line = head.find(kLastLine);
  if (head.substr(0, last_line).find("\nformat binary") == std::string_view::npos) return 0;
  if (last_line == std::string_view::npos) return std::min(head.find('\0'), head.size());
  return std::min(head.find('\n', last_line + 1), head.size() - 1) + 1;
}

}  // namespace

bool is_ply(std::string_view bytes) {
  return equal_ignoring_case(trim(bytes.substr(0, std::min<std::size_t>(bytes.find_first_of("\r\n"), 80))),
                             "ply");
}

TriangleMesh read_ply(std::string bytes, const std::string& path) {
  const std::size_t header_bytes = binary_ply_header_bytes(bytes);
  std::string body;
  if (header_bytes > 0) {
    body = std::move(bytes);
    bytes = body.substr(0, header_bytes);
  }
  const std::string text = decode_text(std::move(bytes), path);
  WordReader reader(text, path);
  const PlyHeader header = read_ply_header(reader);
  const bool is_big_endian = header.format == "binary_big_endian";
  if (header_bytes > 0 ? !is_big_endian && header.format != "binary_little_endian"
                       : header.format != "ascii") {
    throw InputError(fmt::format("{}: its format is {}, not ascii, binary_little_endian or binary_big_endian",
                                 path, in_quotes(header.format)));
  }
  TriangleMesh mesh = read_ply_elements(
      header, header_bytes > 0 ? PlyValues(std::string_view(body).substr(header_bytes), is_big_endian, path)
                               : PlyValues(reader, path));
  if (mesh.triangles.empty()) {
    throw InputError(path +
                     ": has no faces with vertex_indices. A cloud of points must be made a surface first");
  }
  return mesh;
}

}  // namespace lobula
