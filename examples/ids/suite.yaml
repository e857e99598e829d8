# Tests Suricata's rules with payloads alone. It needs no capture, no interface and no root.
version: 1
device:
  ids: suricata -S lab.rules -r {capture} -l {dir}
zones:
  lan: { address: [198.18.0.254/24, "2001:2:0:18::fe/64"] }
  wan: { address: [198.19.0.254/24, "2001:2:0:19::fe/64"], default: true }
cases:
  - name: the marked page is detected
    flow: lan > wan tcp 80
    send: "GET /lab-marker-one HTTP/1.1\r\nHost: lab.example\r\n\r\n"
    reply: "HTTP/1.1 204 No Content\r\n\r\n"
    alert: 1000001
  - name: another page is not
    flow: lan > wan tcp 80
    send: "GET /index.html HTTP/1.1\r\nHost: lab.example\r\n\r\n"
    reply: "HTTP/1.1 204 No Content\r\n\r\n"
    no-alert: any
  - { flow: lan > wan tcp 7000, send: LAB-MARKER-THREE, alert: 1000003 }
  - { flow: lan > wan udp 5000, send: LAB-MARKER-FOUR, alert: 1000004 }
  - { flow: lan > wan udp 5001, send: LAB-MARKER-FOUR, no-alert: any }
