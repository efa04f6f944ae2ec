#include "lobula/hw/autopilot/network_links.hpp"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <optional>

#include "lobula/files/text.hpp"
#include "lobula/hw/linux/descriptor.hpp"

namespace lobula::autopilot {
namespace {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  bool operator==(const SocketAddress& other) const {
    return size == other.size && std::memcmp(&storage, &other.storage, size) == 0;
  }
};

SocketAddress look_up(const std::string& place, const char* kind) {
  const std::size_t colon = place.rfind(':');
  std::string host = place.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  if (colon == place.npos || host.empty())
    throw InputError(fmt::format("give both host and port, as {}:HOST:PORT", kind));
  const std::string port = place.substr(colon + 1);
  int number = 0;
  const char* end = port.data() + port.size();
  if (std::from_chars(port.data(), end, number).ptr != end || number < 1 || number > 65535)
    throw InputError("the port must be a whole number from 1 to 65535, not " + in_quotes(port));

  addrinfo hints{};
  hints.ai_socktype = SOCK_DGRAM;
  hints.ai_flags = AI_NUMERICSERV;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), port.c_str(), &hints, &found); error != 0)
    throw InputError(fmt::format("the host {} is not known: {}", in_quotes(host), gai_strerror(error)));
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  // A name such as localhost may have both kinds of address, and autopilots listen on IPv4.
  const addrinfo* chosen = found;
  while (chosen != nullptr && chosen->ai_family != AF_INET) chosen = chosen->ai_next;
  if (chosen == nullptr) chosen = found;
  SocketAddress address{{}, chosen->ai_addrlen};
  std::memcpy(&address.storage, chosen->ai_addr, chosen->ai_addrlen);
  return address;
}

class SocketLink : public Link {
 public:
  void wait(double timeout_s) override {
    if (!socket_) return sleep_s(timeout_s);
    socket_.wait(POLLIN, timeout_s);
  }

 protected:
  using Bytes = std::array<char, kReceiveBytes>;

  bool open_socket(const SocketAddress& address, int type) {
    socket_ = Descriptor(socket(address.storage.ss_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    return static_cast<bool>(socket_);
  }
  void note_failure(int error) {
    note_trouble(error == ECONNREFUSED ? "nothing was listening at that address" : std::strerror(error));
  }

  Descriptor socket_;
};

/// The socket is connected, so the kernel lets nobody but the given peer be heard or answered.
class UdpLink final : public SocketLink {
 public:
  explicit UdpLink(SocketAddress peer) {
    if (!open_socket(peer, SOCK_DGRAM) || connect(socket_.get(), peer.get(), peer.size) != 0)
      throw InputError(fmt::format("cannot send to that host: {}", std::strerror(errno)));
  }

  bool send(std::string_view frame) override {
    // A refusal is news of an earlier frame, and the peer may have started since.
    for (int attempt = 0; attempt < 2; ++attempt) {
      if (::send(socket_.get(), frame.data(), frame.size(), 0) >= 0) return true;
      note_failure(errno);
    }
    return false;
  }

  std::string receive() override {
    Bytes bytes;
    const ssize_t count = recv(socket_.get(), bytes.data(), bytes.size(), 0);
    if (count >= 0) return {bytes.data(), static_cast<std::size_t>(count)};
    if (errno != EAGAIN && errno != EINTR) note_failure(errno);
    return {};
  }
};

/// It keeps to the first sender that it hears, until that has been silent for longer than heartbeats allow.
class UdpListener final : public SocketLink {
 public:
  explicit UdpListener(SocketAddress own) {
    if (!open_socket(own, SOCK_DGRAM) || bind(socket_.get(), own.get(), own.size) != 0)
      throw InputError(fmt::format("cannot listen there: {}", std::strerror(errno)));
  }

  bool send(std::string_view frame) override {
    if (!peer_) {
      note_trouble("nobody had sent to that port yet");
      return false;
    }
    if (sendto(socket_.get(), frame.data(), frame.size(), 0, peer_->get(), peer_->size) >= 0) return true;
    note_failure(errno);
    return false;
  }

  std::string receive() override {
    constexpr double kLongestSilenceS = 3;
    Bytes bytes;
    SocketAddress sender;
    const ssize_t count = recvfrom(socket_.get(), bytes.data(), bytes.size(), 0, sender.get(), &sender.size);
    if (count < 0 || (peer_ && sender != *peer_ && host_time_s() - heard_s_ < kLongestSilenceS)) return {};
    peer_ = sender;
    heard_s_ = host_time_s();
    return {bytes.data(), static_cast<std::size_t>(count)};
  }

 private:
  std::optional<SocketAddress> peer_;
  double heard_s_ = 0;
};

class TcpLink final : public SocketLink {
 public:
  explicit TcpLink(const SocketAddress& peer) : peer_(peer) {
    // Only here may it wait, so that a peer that is there misses no frame.
    if (stay_connected()) socket_.wait(POLLOUT, 1);
  }

  bool send(std::string_view frame) override {
    // A frame that was begun is finished first, as half of one would also cost the receiver the next.
    if (!stay_connected() || !flush()) return false;
    if (!unsent_.empty()) {
      note_trouble("the peer did not keep up");
      return false;
    }
    unsent_ = frame;
    return flush();
  }

  std::string receive() override {
    if (!stay_connected()) return {};
    Bytes bytes;
    const ssize_t count = recv(socket_.get(), bytes.data(), bytes.size(), 0);
    if (count > 0) return {bytes.data(), static_cast<std::size_t>(count)};
    survives(count == 0 ? ECONNRESET : errno);
    return {};
  }

 private:
  /// Whether there is a connection, or one under way. It is tried again twice a second.
  bool stay_connected() {
    if (socket_ || host_time_s() < next_attempt_s_) return static_cast<bool>(socket_);
    if (!open_socket(peer_, SOCK_STREAM)) return survives(errno);
    // Autopilots date messages by their arrival, so none may wait for the next, or queue for long.
    const int on = 1;
    const int queue_bytes = 16384;
    setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(socket_.get(), SOL_SOCKET, SO_SNDBUF, &queue_bytes, sizeof queue_bytes);
    return connect(socket_.get(), peer_.get(), peer_.size) == 0 || survives(errno);
  }

  bool flush() {
    if (unsent_.empty()) return true;
    const ssize_t count = ::send(socket_.get(), unsent_.data(), unsent_.size(), MSG_NOSIGNAL);
    if (count < 0) return survives(errno);
    unsent_.erase(0, static_cast<std::size_t>(count));
    return true;
  }

  /// Closes the connection unless this error only means "later".
  bool survives(int error) {
    if (socket_ && (error == EAGAIN || error == EINTR || error == EINPROGRESS)) return true;
    note_failure(error);
    socket_ = Descriptor();
    unsent_.clear();
    next_attempt_s_ = host_time_s() + 0.5;
    return false;
  }

  SocketAddress peer_;
  std::string unsent_;
  double next_attempt_s_ = 0;
};

}  // namespace

std::unique_ptr<Link> open_udp(const std::string& place) {
  return std::make_unique<UdpLink>(look_up(place, "udp"));
}

std::unique_ptr<Link> open_tcp(const std::string& place) {
  return std::make_unique<TcpLink>(look_up(place, "tcp"));
}

std::unique_ptr<Link> open_udp_listener(const std::string& place) {
  const bool has_host = place.find(':') != std::string::npos;
  return std::make_unique<UdpListener>(look_up(has_host ? place : "127.0.0.1:" + place, "udpin"));
}

}  // namespace lobula::autopilot
